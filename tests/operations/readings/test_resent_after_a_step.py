"""A logger resends its buffer, with the stamps of a clock that has since been put right."""

import numpy as np
import pytest

from spanlife.core.times import parse_time
from spanlife.ledger.archiving import Due
from spanlife.operations.fleet import assess_details
from spanlife.operations.readings import changing, corrections, recounting, upkeep
from support.ledger import HOUR, MONDAY, SECOND, cut, every, set_aside, site_of, trucks
from support.readings import Listening, damage_of, lines

STRAIN = trucks(60)
TRUE = cut(STRAIN, every(100, len(STRAIN)))
NOW_NS = MONDAY + 200 * SECOND


def stamped(by_s, start=20, end=40):
    """Frames of a second, from a clock that is wrong between these seconds."""
    return [one.moved(by_s * SECOND * (start <= n < end)) for n, one in enumerate(TRUE)]


def assert_counted_once(service, repeated, strain=STRAIN):
    assert (service.about_readings(), set_aside(service)) == ([], [])
    assert service.counts() == (len(strain), repeated, 0, 0)
    total = service.measured()
    assert (total.samples, total.damage) == (len(strain), damage_of(strain))
    recounting.recount(service, "north", who="Ada")
    assert (service.measured(), service.counts()) == (total, (len(strain), repeated, 0, 0))


@pytest.mark.parametrize("mended_after", [40, 50])
@pytest.mark.parametrize(("first", "later_h"), [(10, 0), (25, 0), (25, 11)])
def test_moved_readings_that_come_again_are_repeats(tmp_path, mended_after, first, later_h):
    frames = stamped(36_000)
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(frames[:mended_after])
        service.mend(*service.about_readings())
        service.send(frames[mended_after:50])
        upkeep.archive(service, Due.ALL)
    with Listening(tmp_path, now_ns=NOW_NS + later_h * HOUR) as service:
        service.send(frames[first:40] + frames[50:])
        assert_counted_once(service, 100 * (40 - first))


def test_readings_that_come_again_before_the_mend_are_repeats(tmp_path):
    frames = stamped(36_000)
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(frames + frames[10:40])
        assert service.counts() == (4000, 3000, 0, 2000)
        service.mend(*service.about_readings())
        assert_counted_once(service, 3000)


@pytest.mark.parametrize(("by_s", "end"), [(15, 40), (-15, 60)])
def test_a_resent_buffer_that_passes_the_stamp_now_due_is_all_repeats(tmp_path, by_s, end):
    frames, sent = stamped(by_s, end=end), 45 if by_s > 0 else 28
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(frames[:sent])
        service.mend(*service.about_readings())
        service.send(frames)
        assert_counted_once(service, 100 * sent)


def test_moved_rows_that_come_again_one_by_one_are_repeats(tmp_path):
    strain, rows = STRAIN[:600], np.arange(600)
    stamps_ns = MONDAY + rows * (SECOND // 100) + 10 * HOUR * ((rows >= 200) & (rows < 300))
    messages = lines(strain, stamps_ns, 1)
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(messages[:500], per_commit=200)
        service.mend(*service.about_readings())
        service.send(messages[150:], per_commit=200)
        assert_counted_once(service, 350, strain)


def test_a_mend_warns_of_stamps_that_an_earlier_one_moved_elsewhere(tmp_path):
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(stamped(36_000))
        first = service.mend(*service.about_readings())
        assert not any("twice" in note or "estimate" in note for note in first.notes)
        service.send(cut(STRAIN, [(2000, 3000), (3000, 4000)], MONDAY + 10 * HOUR))
        notes = service.mend(*service.about_readings(), trial=True).notes
        assert any(f"Correction {first.id} " in note and "twice" in note for note in notes)


def test_a_step_with_no_earlier_frames_is_called_an_estimate_and_a_shift_makes_it_exact(tmp_path):
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(stamped(36_000, 0, 60))
        (note,) = [one for one in service.mend(*service.about_readings()).notes if "--shift" in one]
        assert "estimate" in note
        start, end = note.split("--shift ")[1].split()[:2]
        by_s = (MONDAY - service.measured().first_ns) / SECOND
        period = parse_time(start), parse_time(end)
        changing.make(service, corrections.shift(service, "north", [], period, by_s), "Ada", "late")
        total = service.measured()
        assert (total.first_ns, total.last_ns) == (MONDAY, TRUE[-1].last_ns)
        assert total.damage == damage_of(STRAIN)


def test_the_doubt_names_the_gauges_whose_readings_it_adds_up(tmp_path):
    two = {name: {"unit": "microstrain", "rate_hz": 100} for name in ("g1", "g2")}
    the_site = site_of(two, {"weld": {"gauges": {"g1": 1.0}, "curve": "en1993:71"}})
    frames = cut(np.stack((STRAIN, STRAIN)), every(100, 6000), gauges=("g1", "g2"))
    with Listening(tmp_path, the_site, NOW_NS) as service:
        service.send(frames[:40] + [one.moved(10 * HOUR) for one in frames[40:]])
        service.settle()
        (assessed,) = assess_details(service, "north", ["weld"])
        assert "4,000 readings of gauges g1, g2 together are not counted" in str(assessed.doubts)


def test_a_resent_message_whose_rows_span_the_latest_stamp_is_a_repeat(tmp_path):
    rows = np.arange(len(STRAIN))
    stamps_ns = MONDAY + rows * (SECOND // 100) + 15_500_000_000 * ((rows >= 2000) & (rows < 4000))
    messages = lines(STRAIN, stamps_ns, 100)
    with Listening(tmp_path, now_ns=NOW_NS) as service:
        service.send(messages[:45])
        service.mend(*service.about_readings())
        service.send(messages)
        assert_counted_once(service, 4500)
