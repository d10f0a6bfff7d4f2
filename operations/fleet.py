"""Assess many details, each from the latest commit. One that is damaged stops no other."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment, assess, assess_failed
from spanlife.ledger.record import DetailRecord
from spanlife.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")


def assess_bridges(ledger: Ledger, bridges: Iterable[str] | None = None) -> Iterator[Assessment]:
    """Every detail of these bridges, or of all."""
    for bridge in ledger.site.bridges if bridges is None else bridges:
        yield from assess_details(ledger, bridge, ledger.site.bridge(bridge).details)


def assess_details(ledger: Ledger, bridge: str, details: Iterable[str]) -> list[Assessment]:
    return from_each_record(
        ledger, bridge, details, lambda one: assess(one, ledger.site, ledger.clock()).compact()
    )


def from_each_record(
    ledger: Ledger, bridge: str, details: Iterable[str], work: Callable[[DetailRecord], _Result]
) -> list[_Result | Assessment]:
    """Run `work` on each record in one snapshot. Where it fails, an assessment says why."""
    results: list[_Result | Assessment] = []
    with ledger.reading() as store:
        record_of = ledger.reader(store, bridge)
        for name in details:
            ledger.site.require_detail(bridge, name)
            try:
                results.append(work(record_of(name)))
            except StoreUnavailable:
                raise
            except Exception as error:
                log.warning("%s/%s cannot be assessed: %s", bridge, name, error)
                own = store.bridge(bridge)
                results.append(assess_failed(own, ledger.site, name, ledger.clock(), error))
    return results
