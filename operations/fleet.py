"""Assess many details, each from the latest commit."""

from collections.abc import Iterable, Iterator

from spanlife.ledger.ledger import Ledger
from spanlife.ledger.life.assessment import Assessment, assess_or_explain


def assess_bridges(ledger: Ledger, bridges: Iterable[str] | None = None) -> Iterator[Assessment]:
    """Every detail of these bridges, or of all. One that is damaged stops no other."""
    for bridge in ledger.site.bridges if bridges is None else bridges:
        with ledger.reading() as store:
            records, now_ns = ledger.records(store, bridge), ledger.clock()
            assessed = [assess_or_explain(one, ledger.site, now_ns).compact() for one in records]
        yield from assessed
