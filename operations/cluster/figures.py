"""The totals and assessments that workers publish, as bytes and back.

They are a cache. What another release has written may not decode, and then counts as missing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

import msgspec

from spanlife.damage.forecast import Forecast
from spanlife.damage.rate import Rate
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.doubts.find import Findings
from spanlife.ledger.life.assessment import Assessment, Damage
from spanlife.ledger.life.standing import Conditions
from spanlife.monitor.record.summary import Total

_TOTAL = [field.name for field in fields(Total)]
_FORECAST = [field.name for field in fields(Forecast) if field.name not in ("rate", "views")]


class _Assessed(msgspec.Struct, array_like=True):
    at_ns: int
    measured: Total
    damage: Damage
    forecast: dict[str, Any] | None
    rate: Rate | None
    failure: str | None
    cracked: bool
    findings: Findings


_ENCODER = msgspec.msgpack.Encoder(enc_hook=lambda numpy_number: numpy_number.item())
_ASSESSED = msgspec.msgpack.Decoder(dict[int, _Assessed])


def pack_totals(totals: Iterable[tuple[MonitoredDetail, Total]]) -> bytes:
    by_key = {one.key: [getattr(total, name) for name in _TOTAL] for one, total in totals}
    return _ENCODER.encode(by_key)


def unpack_totals(packed: bytes, details: Iterable[MonitoredDetail]) -> list[Total] | None:
    """The details' totals in their order. None if any is missing."""
    try:
        by_key = msgspec.msgpack.decode(packed)
        return [Total(*by_key[detail.key]) for detail in details]
    except (msgspec.DecodeError, KeyError, TypeError):
        return None


def pack_assessments(assessments: Iterable[Assessment]) -> bytes:
    return _ENCODER.encode({one.detail.key: _assessed(one) for one in assessments})


def unpack_assessments(packed: bytes, details: Iterable[MonitoredDetail]) -> Iterator[Assessment]:
    """The assessments that decode. The reader adds today's alerts and staleness to them."""
    try:
        by_key = _ASSESSED.decode(packed)
    except msgspec.DecodeError:
        return
    for detail in details:
        if (one := by_key.get(detail.key)) and list(one.forecast or _FORECAST) == _FORECAST:
            forecast = Forecast(**one.forecast, rate=one.rate, views=()) if one.forecast else None
            known = forecast, Conditions(failure=one.failure), None, one.cracked, one.findings
            yield Assessment(detail, one.at_ns, one.measured, one.damage, *known)


def _assessed(one: Assessment) -> _Assessed:
    ahead = one.forecast
    return _Assessed(
        one.at_ns,
        one.measured,
        one.damage,
        {name: getattr(ahead, name) for name in _FORECAST} if ahead else None,
        ahead.rate if ahead else None,
        one.conditions.failure,
        one.cracked,
        one.findings,
    )
