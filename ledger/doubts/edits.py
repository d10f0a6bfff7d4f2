"""What an edit of a detail's gauges means for its doubts: the past keeps the old settings."""

from msgspec.structs import replace

from spanlife.core.times import MINUTE_NS
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.doubts.doubt import Doubt, Signs, minute_start
from spanlife.monitor.record.stitching import EPOCH_SHIFT

_REWRITE = (
    "Its gauges, or their unit or calibration, have been edited since, and earlier readings keep "
    "the old settings. If those were wrong, run `spanlife recount --rewrite-past`."
)


def woke_on_edit(record: DetailRecord, signs: Signs) -> bool:
    loaded = signs.days["first_load_minute"][signs.days["loaded"] > 0]
    if not (len(loaded) and record.blocks.gauge_epoch()):
        return False
    minutes = signs.days["first_minute"][0], loaded[0]
    first, then = (_gauge_epochs(record, minute_start(minute)) for minute in minutes)
    return bool(then - first)


def with_advice(record: DetailRecord, doubt: Doubt) -> Doubt:
    present = record.blocks.gauge_epoch()
    if present and doubt.kind.blames_gauge and _gauge_epochs(record, doubt.since_ns) - {present}:
        return replace(doubt, advice=f"{_REWRITE} {doubt.advice}")
    return doubt


def _gauge_epochs(record: DetailRecord, minute_ns: int) -> set[int]:
    flags = record.stretches(minute_ns, minute_ns + MINUTE_NS).flags
    return set((flags >> EPOCH_SHIFT).tolist())
