"""What a reader counts in memory is what a flush then stores."""

import tempfile
from dataclasses import astuple
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spanlife.ledger.intake import import_frames
from spanlife.ledger.life import inputs
from support.ledger import DAY, HOUR, MINUTE, MONDAY, frame, site, trucks
from support.ways import AnyLedger

STRAIN = trucks(30)
STRAIN[700], STRAIN[2500:] = 5000, 0
STARTS_NS = [
    MONDAY + day * DAY + offset_ns
    for day in (0, 1, 3, 40)
    for offset_ns in (-MINUTE // 4, MINUTE // 4, HOUR - MINUTE // 2, HOUR)
]
some_starts = st.lists(st.sampled_from(STARTS_NS), max_size=6)


def everything(ledger):
    with ledger.record("north", "weld") as record:
        period, hours = (MONDAY - DAY, MONDAY + 42 * DAY), inputs.evidence(record).hours
        return {
            "total": record.total(),
            "faults": record.faults(),
            "gaps": list(record.gaps()),
            "points": astuple(record.points(*period)),
            "history": astuple(record.history(*period, DAY)),
            "hours": (hours.hour, hours.usable_s, hours.damage),
            "overlaps": sorted(one.first_ns for one in record.blocks.overlaps(*period)),
        }


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(some_starts, some_starts)
def test_a_backlog_reads_the_same_before_its_flush_and_after(counted, waiting):
    with tempfile.TemporaryDirectory() as folder, AnyLedger(site(), Path(folder)) as ledger:
        import_frames(ledger, "north", [frame(STRAIN, start_ns) for start_ns in counted])
        with ledger.writing() as transaction:
            transaction.bridge("north").add_frames([frame(STRAIN, ns) for ns in waiting])
        before = everything(ledger)
        ledger.flush()
        np.testing.assert_equal(before, everything(ledger))
