"""All of a detail's doubts. They follow from the record, and never from an alert's state."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spanlife.core.times import MINUTE_NS, when
from spanlife.damage.caveats import Caveat
from spanlife.damage.evidence import FEWEST_PASSAGES, Evidence
from spanlife.damage.rate import DAY_S
from spanlife.ledger.doubts import edits
from spanlife.ledger.doubts.inference import of_inference
from spanlife.ledger.doubts.signs import fill_cache, mpa_per_microstrain, read_probes, read_signs
from spanlife.ledger.readings.blame import unmended_incidents
from spanlife.ledger.record import DetailRecord, stored_record
from spanlife.ledger.site import Site
from spanlife.monitor.doubts import counts, lulls, rules, signal, stakes
from spanlife.monitor.doubts.doubt import ENOUGH_MINUTES, Doubt, DoubtKind, Episode, Signs
from spanlife.monitor.doubts.stakes import TOGETHER_NS, Bracket
from spanlife.monitor.readings.incidents import Cause
from spanlife.monitor.record.summary import Total
from spanlife.monitor.stress.formula import REFERENCE_MPA_PER_MICROSTRAIN
from spanlife.store.errors import StoreDamaged

NEED_RAW_READINGS = (DoubtKind.CLIPPED, DoubtKind.TOO_SLOW, DoubtKind.FILTERED, DoubtKind.CONFLICT)
"""A centre takes these from its edge device. It finds the others in the turning points."""
_OF_THE_LOGGER = (DoubtKind.TOO_SLOW, DoubtKind.FILTERED, DoubtKind.MISSING_PASSAGES)
_NEAREST = 8
_SPARSE_PER_YEAR = 100_000
_NOISE_MICROSTRAIN = 10.0


class Findings(NamedTuple):
    doubts: tuple[Doubt, ...] = ()
    """The gravest first, with the accepted ones among them."""
    bracket: Bracket | None = None
    warnings: tuple[Caveat, ...] = ()
    """What could not be looked for, and what is worth knowing but is no doubt."""
    feels_load: bool = True

    @property
    def standing(self) -> list[Doubt]:
        """The doubts that nobody has accepted."""
        return [one for one in self.doubts if not one.accepted]

    @property
    def flatter(self) -> bool:
        """Whether the standing doubts can only have lowered the damage."""
        return {one.kind.overstates for one in self.standing} == {False}

    @property
    def blind(self) -> bool:
        """The gauge has never been seen to feel a load, and nobody has accepted that."""
        return bool(self.standing) and not self.feels_load


def prepare(record: DetailRecord, site: Site, most_days: int) -> bool:
    """Fill a little of the cache that `find_doubts` reads. Returns whether it is full.

    A writer calls this first, so that it never holds others up with years of history.
    """
    if record.detail.is_inferred:
        with suppress(StoreDamaged):
            return all(fill_cache(one, most_days) for one in _on_the_same_logger(record, site))
        return True
    if not fill_cache(record, most_days):
        return False
    for other in _neighbours(record, site).values():
        with suppress(StoreDamaged):
            if not fill_cache(other, most_days):
                return False
    return True


def find_doubts(record: DetailRecord, site: Site, measured: Total, seen: Evidence) -> Findings:
    found, findings = list(_conflicts(record, measured)), Findings()
    if record.detail.is_inferred:
        is_long = (measured.last_ns or 0) - (measured.first_ns or 0) >= ENOUGH_MINUTES * MINUTE_NS
        is_long = is_long or (seen.passages or 0) >= FEWEST_PASSAGES
        found += of_inference(record, measured, is_long)
        if is_long:
            found += (*_of_the_logger(record, site, measured), *_reversal(record, measured))
        findings = Findings(feels_load=all(one.kind is not DoubtKind.NO_LOAD for one in found))
        return _with_doubts(findings, record, found)
    signs = replace(read_signs(record), usable_days=_usable_days(seen))
    if len(signs.days):
        findings = Findings(bracket=stakes.bracket(signs, measured.damage))
    if _is_long_enough(signs, measured, seen):
        probes, neighbours = read_probes(record, signs), _neighbours(record, site)
        others = _signs_of(neighbours)
        signs = replace(signs, woke_on_edit=edits.woke_on_edit(record, signs))
        judged = rules.judge(signs, probes, others, measured.damage)
        found += (
            *_short_of_timetable(record, signs, seen),
            *(edits.with_advice(record, one) for one in judged),
            *stakes.shared_pulses(_witnesses(signs, {name: neighbours[name] for name in others})),
            *_reversal(record, measured),
        )
        sent = _sent_by_device(record, measured.last_ns or 0)
        found += sent or ()
        has_load = lulls.feels_load(signs)
        vibrations = () if record.detail.formula.filtered else signal.fast_vibration(probes)
        warnings = [Caveat("vibration", text) for text in vibrations]
        if has_load and not probes and sent is None:
            warnings.append(Caveat("unchecked", _unchecked(record)))
        findings = findings._replace(feels_load=has_load, warnings=tuple(warnings))
    return _with_doubts(findings, record, found)


def _on_the_same_logger(record: DetailRecord, site: Site) -> list[DetailRecord]:
    """One unfiltered detail on the gauges that weigh, if there is any. One speaks for them all."""
    for name in site.bridge(record.detail.bridge).gauged_details:
        other = stored_record(record.bridge_store, site, name)
        formula = other.detail.formula
        if set(formula.strain_gauges) <= set(record.detail.gauges) and not formula.filtered:
            return [other]
    return []


def _of_the_logger(record: DetailRecord, site: Site, measured: Total) -> Iterator[Doubt]:
    """A fault that all the gauges share leaves the fits good, so only a gauged detail shows it."""
    with suppress(StoreDamaged):
        for other in _on_the_same_logger(record, site):
            found = _sent_by_device(other, measured.last_ns or 0) or []
            if len((signs := read_signs(other)).days):
                found += rules.judge(signs, read_probes(other, signs), {}, other.total().damage)
            for one in (one for one in found if one.kind in _OF_THE_LOGGER):
                seen = f"At {other.detail.id}, whose gauge weighs the traffic: {one.seen}"
                yield Doubt(one.kind, seen, one.advice, one.episode, one.size)


def _with_doubts(findings: Findings, record: DetailRecord, found: list[Doubt]) -> Findings:
    accepted = record.store.accepted_doubts.all() if found else []
    accepted = [one for one in accepted if one.through_ns >= record.policy.life_start_ns]
    return findings._replace(doubts=tuple(rules.to_show(found, accepted)))


def _is_long_enough(signs: Signs, measured: Total, seen: Evidence) -> bool:
    """Also whenever there is a forecast, which needs a day or some passages."""
    has_minutes = signs.days["minutes"].sum() >= ENOUGH_MINUTES
    has_time = measured.usable_ns >= (ENOUGH_MINUTES - 1) * MINUTE_NS
    return len(signs.days) > 0 and (
        has_minutes or has_time or (seen.passages or 0) >= FEWEST_PASSAGES
    )


def _usable_days(seen: Evidence) -> dict[int, float]:
    if not seen.hours.triggered:
        return {}
    days, places = np.unique(seen.hours.hour // 24, return_inverse=True)
    shares = np.bincount(places, seen.hours.usable_s) / DAY_S
    return dict(zip(days.tolist(), shares.tolist(), strict=True))


def _neighbours(record: DetailRecord, site: Site) -> dict[str, DetailRecord]:
    """The nearest before it in the site file, and after, that have readings of other gauges."""
    detail = record.detail
    names = list(site.bridge(detail.bridge).gauged_details)
    place, found = names.index(detail.id), dict[str, DetailRecord]()
    ring = names[place + 1 :] + names[:place]
    for side in (ring, ring[::-1]):
        for name in side[:_NEAREST]:
            if name in found:
                break
            # A damaged neighbour says so itself, and is no reason to fail here.
            with suppress(StoreDamaged):
                other = stored_record(record.bridge_store, site, name)
                gauges = other.detail.formula.strain_gauges
                if set(gauges).isdisjoint(detail.formula.gauges) and other.blocks.head_hour():
                    found[name] = other
                    break
    return found


def _signs_of(neighbours: Mapping[str, DetailRecord]) -> dict[str, Signs]:
    found = {}
    for name, other in neighbours.items():
        with suppress(StoreDamaged):
            found[name] = read_signs(other)
    return found


def _witnesses(
    signs: Signs, neighbours: Mapping[str, DetailRecord]
) -> dict[tuple[int, float], list[str]]:
    def has_felt(other: DetailRecord, time_ns: int) -> bool:
        around = other.stretches(time_ns - TOGETHER_NS, time_ns + TOGETHER_NS + 1)
        return stakes.has_felt(around, time_ns, REFERENCE_MPA_PER_MICROSTRAIN)

    pulses = stakes.pulses_to_check(signs)[["pulse_ns", "pulse_mpa"]].tolist()
    return {
        pulse: [name for name, other in neighbours.items() if has_felt(other, pulse[0])]
        for pulse in pulses
    }


def _short_of_timetable(record: DetailRecord, signs: Signs, seen: Evidence) -> Iterator[Doubt]:
    if not (per_year := record.detail.settings.passages_per_year) or not len(seen.hours.hour):
        return
    if seen.passages is not None:
        yield from counts.short_of_timetable(seen.passages, seen.usable_s, per_year, seen.first_ns)
    elif per_year < _SPARSE_PER_YEAR:
        # Past a year, passages are no longer counted. On a line with few, loaded minutes stand in.
        loads = signs.days["loaded"][signs.days["day"] >= seen.hours.hour[0] // 24].sum()
        usable_s = float(seen.hours.usable_s.sum())
        yield from counts.short_of_timetable(loads, usable_s, per_year, seen.first_ns)


def _conflicts(record: DetailRecord, measured: Total) -> Iterator[Doubt]:
    gauges = set(record.detail.strain_gauges)
    own = [
        one
        for one in unmended_incidents(record.bridge_store)
        if one.readings and one.cause is not Cause.THERMOMETER and gauges.intersection(one.gauges)
        if one.cause.is_of_clock or one.last_ns >= record.policy.life_start_ns
    ]
    if own:
        readings, first_ns = sum(one.readings for one in own), min(one.first_ns for one in own)
        # An incident has one count for all its gauges, which may be more than the detail's.
        named = list(dict.fromkeys(gauge for one in own for gauge in one.gauges))
        whose = f" of gauges {', '.join(named)} together" * (len(named) > 1)
        yield Doubt(
            DoubtKind.CONFLICT,
            f"{readings:,} readings{whose} are not counted, since they conflict with others or "
            f"their time cannot be right. The first is stamped {when(first_ns)}.",
            "The `conflict` or `clock` alert names the correction that mends it.",
            # Their own clock may be years off.
            Episode(max(min(first_ns, measured.last_ns or 0), 0)),
            readings,
        )


def _reversal(record: DetailRecord, measured: Total) -> Iterator[Doubt]:
    tension_mpa = record.tension_mpa()
    if tension_mpa > _NOISE_MICROSTRAIN * mpa_per_microstrain(record.detail):
        yield Doubt(
            DoubtKind.REVERSAL,
            f"The concrete has swung into tension, by up to {tension_mpa:.2g} MPa. Its curve comes "
            "from tests in compression alone, and reversal shortens the life.",
            "Check dead_load_mpa and the gauge's sign, and have the section assessed for reversal.",
            Episode(measured.first_ns or 0),
            tension_mpa,
        )


def _sent_by_device(record: DetailRecord, last_ns: int) -> list[Doubt] | None:
    """None if no edge device checks this detail's raw readings."""
    name = record.detail.id
    devices = record.bridge_store.devices.all()
    devices = [one for one in devices if any(config.detail == name for config in one.configs)]
    found = []
    for place, device in enumerate(devices):
        for sent in device.report.doubts or ():
            # What a device that has since been replaced found still holds for its time.
            end_ns = sent.end_ns or (device.heard_ns if place else None)
            episode = Episode(sent.start_ns, end_ns, sent.renewed_ns)
            is_wanted = sent.detail == name and sent.kind in NEED_RAW_READINGS
            if is_wanted and _is_counted(record, episode, last_ns):
                found.append(
                    Doubt(DoubtKind(sent.kind), sent.seen, sent.advice, episode, sent.size)
                )
    return found if found or (devices and devices[0].report.doubts is not None) else None


def _is_counted(record: DetailRecord, episode: Episode, last_ns: int) -> bool:
    """Whether its time still counts. A device knows nothing of exclusions and repairs here."""
    start_ns, end_ns = (
        episode.start_ns + MINUTE_NS,
        min(episode.end_ns or last_ns, last_ns) - MINUTE_NS,
    )
    is_excluded = any(a <= start_ns and b >= end_ns for a, b in record.policy.excluded)
    return end_ns > record.policy.life_start_ns and not is_excluded


def _unchecked(record: DetailRecord) -> str:
    what = "a rate of 10 Hz or more that still misses peaks, a filter, or clipping with no `rail`"
    if record.bridge_store.devices.all():
        return (
            "The edge device sends turning points and no doubts, so these could not be checked: "
            f"{what}, and conflicts among its readings. Upgrade the device."
        )
    return f"No raw readings of a heavy passage are at hand, so these were not checked: {what}."
