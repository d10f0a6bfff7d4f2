from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.monitor.screening.faults import Fault, fault_runs, name_faults
from spanlife.monitor.screening.flags import BREAK, CUT, PROVISIONAL, REMOVED, FaultKind
from support.ledger import DAY, SECOND

DROPOUT, FLAT, RAIL, STUCK = (
    kind | REMOVED for kind in (FaultKind.DROPOUT, FaultKind.FLAT, FaultKind.RAIL, FaultKind.STUCK)
)
CLIPPED = FaultKind.CLIPPED
BYTES = st.lists(st.sampled_from([0, DROPOUT, FLAT, RAIL, CLIPPED, FaultKind.SPIKE]), max_size=30)


def intervals(verdicts, offset=0):
    first, last, byte = fault_runs(np.array(verdicts, np.uint8))
    return list(zip(first + offset, last + offset + 1, byte, strict=True))


@settings(derandomize=True)
@given(BYTES)
def test_runs_are_those_of_a_plain_grouping(verdicts):
    expected, at = [], 0
    for byte, run in groupby(verdicts):
        start, at = at, at + len(list(run))
        expected += [(start, at, byte)] if byte else []
    assert intervals(verdicts) == expected


@settings(derandomize=True)
@given(BYTES, st.integers(0, 30))
def test_names_do_not_depend_on_the_cutting(verdicts, cut):
    pieces = intervals(verdicts[:cut]) + intervals(verdicts[cut:], cut)
    assert name_faults(pieces) == name_faults(intervals(verdicts))


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        ([DROPOUT, FLAT, DROPOUT], [("dropout", 0, 3, False)]),
        ([0, FLAT, STUCK], [("stuck", 1, 3, False)]),
        ([RAIL, FLAT, STUCK], [("rail", 0, 3, False)]),
        ([CLIPPED, FLAT, STUCK], [("stuck", 0, 3, False)]),
        ([CLIPPED, RAIL, CLIPPED], [("clipped", 0, 3, True)]),
        ([DROPOUT, 0, DROPOUT], [("dropout", 0, 1, False), ("dropout", 2, 3, False)]),
        ([DROPOUT, FaultKind.SPIKE], [("dropout", 0, 1, False), ("spike", 1, 2, True)]),
        ([FaultKind.LEVEL_SHIFT | BREAK], [("level-shift", 0, 1, False)]),
        ([CUT, DROPOUT | CUT, DROPOUT | PROVISIONAL], [("dropout", 1, 3, False)]),
        ([0, FLAT, 0], []),
    ],
)
def test_touching_intervals_become_one_fault(verdicts, expected):
    assert name_faults(intervals(verdicts)) == [Fault(*fault) for fault in expected]


def test_a_day_at_the_rail_is_no_passage():
    held = [(0, SECOND, CLIPPED), (SECOND, DAY, FLAT)]
    assert name_faults(held) == [Fault("stuck", 0, DAY, False)]


def test_a_channel_flat_for_a_day_or_a_whole_record_has_no_signal():
    hours = [(hour * DAY // 24, (hour + 1) * DAY // 24, FLAT) for hour in range(24)]
    assert name_faults(hours) == [Fault("no-signal", 0, DAY, False)]
    assert name_faults(hours[:4]) == []
    assert name_faults(hours[:4], record_ns=(0, DAY // 4)) == []
    assert name_faults(hours[:4], record_ns=(0, DAY // 6))[0].kind == "no-signal"
