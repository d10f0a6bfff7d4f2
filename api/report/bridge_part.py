"""A bridge's section of the report: its drawing, its doubts, its sources and its corrections."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from spanlife.api.report import pictures
from spanlife.api.report.detail_part import DetailPart
from spanlife.api.report.document import Block, Column, Heading, Items, Table, Text, say
from spanlife.api.report.svg import number
from spanlife.api.report.wording import Wording, counted
from spanlife.core.raw import LIVE, PROGRAM
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.accounts import Accounts
from spanlife.ledger.site import Bridge
from spanlife.store.errors import StoreDamaged
from spanlife.store.stores import BridgeStore

_MOST_FILES = 100
"""Of one import. More share one digest."""


def blocks(
    ledger: Ledger, bridge: str, parts: Sequence[DetailPart], words: Wording
) -> Iterator[Block]:
    site, table = ledger.site, ledger.site.bridge(bridge)
    yield Heading(
        2,
        site.bridge_name(bridge),
        standing=parts[0].assessment.standing()[0] if parts else "unknown",
    )
    yield say(" ".join(_about(table)), soft=True, keeps_next=True)
    if table.drawing:
        yield from pictures.drawing(site, table.drawing, [one.assessment for one in parts])
    yield Heading(4, "Doubts")
    doubts = list(_doubts(parts, words))
    is_measured = any(one.assessment.measured.samples for one in parts)
    yield (
        Items(doubts, True)
        if doubts
        else say(
            "The readings raise none." if is_measured else "There are no readings to judge.",
            soft=True,
        )
    )
    try:
        with ledger.reading() as store:
            sources = list(_sources(store.bridge(bridge), table, words))
    except StoreDamaged as error:
        sources = [[Text(bold=f"The sources cannot be listed: {error}")]]
    yield Table([Column("", 1)], sources, "Sources, with their SHA-256 digests")
    columns = [Column("", 14), Column("", 62), Column("", 24, True)]
    yield Table(columns, list(_corrections(parts, words)), "Corrections", "None are recorded.")


def _about(table: Bridge) -> Iterator[str]:
    if table.asset_id:
        yield f"Asset {table.asset_id}."
    if table.year_built:
        yield f"Built in {table.year_built}."
    if table.latitude is not None and table.longitude is not None:
        yield (
            f"At {abs(table.latitude):.5f}° {'NS'[table.latitude < 0]}, "
            f"{abs(table.longitude):.5f}° {'EW'[table.longitude < 0]}."
        )
    yield f"{counted(len(table.details), 'detail')} and {counted(len(table.gauges), 'gauge')}."


def _doubts(parts: Sequence[DetailPart], words: Wording) -> Iterator[Text]:
    """Details that share a doubt, word for word, share a line."""
    alike: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for part in parts:
        for doubt in part.outlook.doubts if part.outlook else ():
            by = doubt.accepted
            accepted = f"Accepted by {by.who} on {words.date(by.at)}: {by.why}" if by else ""
            alike[doubt.headline, doubt.text, accepted].append(part.assessment.detail.id)
    for (headline, text, accepted), details in alike.items():
        lead = f"{', '.join(details)}: {headline}."
        yield Text(words.sentence(text), lead, [accepted] * bool(accepted))


def _sources(store: BridgeStore, table: Bridge, words: Wording) -> Iterator[list[Text]]:
    def source(what: str, digest: str) -> list[Text]:
        return [Text(what, notes=[digest], is_digest=True)]

    def period(start_ns: int, end_ns: int) -> str:
        return f"{words.when(start_ns)} to {words.when(end_ns)}"

    is_withdrawn = store.reading_corrections.in_force().is_withdrawn
    for one in (one for one in store.imports.all() if not is_withdrawn(one.id)):
        how = (
            f"import {one.id}"
            + ", in place of earlier readings" * one.replaces
            + ", unfinished" * (not one.is_finished)
        )
        if len(one.files) > _MOST_FILES:
            what = f"{len(one.files):,} files, {one.files[0].name} to {one.files[-1].name} ({how})"
            yield source(f"{what}. {_OF_DIGESTS}", _of_digests(file.sha256 for file in one.files))
            continue
        for file in one.files:
            time = f", {period(file.span.start_ns, file.span.end_ns)}" if file.span else ""
            yield source(f"{file.name}{time} ({how})", file.sha256)
    for kind, origin in (("Live readings", LIVE), ("Readings that a program gave", PROGRAM)):
        if files := store.archive.of_source(origin):
            time = period(min(one.first_ns for one in files), max(one.last_ns for one in files))
            what = f"{kind}, in {counted(len(files), 'archive file')}, {time}. {_OF_DIGESTS}"
            yield source(what, _of_digests(one.sha256 for one in files))
    for device in store.devices.all():
        yield [
            Text(
                f"Edge device {device.id}, last heard {words.when(device.heard_ns)}. It keeps "
                "the raw readings."
            )
        ]
    accounts = Accounts(store)
    if received := sum(accounts.of(gauge).received for gauge in table.gauges):
        kept = sum(accounts.of(gauge).kept for gauge in table.gauges)
        yield [
            Text(
                f"Of {received:,} readings received, {kept:,} count. Live ones that are not "
                "yet archived have no digest."
            )
        ]
    settings = table.model_dump_json(exclude_unset=True).encode()
    yield source(
        "The bridge's settings in force, which is the same in any report made with them",
        hashlib.sha256(settings).hexdigest(),
    )


_OF_DIGESTS = "The digest is that of their digests, sorted, one to a line."


def _of_digests(digests: Iterable[str]) -> str:
    return hashlib.sha256("".join(f"{one}\n" for one in sorted(digests)).encode()).hexdigest()


def _corrections(parts: Sequence[DetailPart], words: Wording) -> Iterator[list[Text]]:
    listed = [(one, part.assessment.detail.id) for part in parts for one in part.changes]
    for (entry, what, in_force, before, after), detail in sorted(
        listed, key=lambda pair: pair[0].entry.id
    ):
        by = ": ".join(filter(None, (entry.who, entry.why)))
        kind = "total" if "total_after" in entry.facts else "measured"
        effect = (
            Text(number(before, 3), notes=[f"{kind} damage became {number(after, 3)}"])
            if after is not None
            else Text()
        )
        yield [
            Text(words.date(entry.at_ns)),
            Text(words.sentence(what) + " (in force)" * in_force, f"{detail}:", [by]),
            effect,
        ]
