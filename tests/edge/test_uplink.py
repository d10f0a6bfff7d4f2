"""Whatever the link and the two machines do, the centre ends with the damage of one pass."""

import random

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind
from spanlife.api.views import devices
from spanlife.edge.device import sender
from spanlife.edge.protocol.messages import decode_confirmation, decode_uplink
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.operations import verify
from spanlife.operations.alerting import actions
from support.edge import Pair
from support.ledger import (
    HOUR,
    MINUTE,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    cut,
    every,
    feed,
    frame,
    one_pass,
    site,
    site_of,
    trucks,
)
from support.numbers import about

START = MONDAY + 57 * MINUTE
STRAIN = trucks(400)


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path, site()) as joined:
        yield joined


def measure(ledger, *bounds, strain=STRAIN):
    feed(ledger, cut(strain, bounds, START))


def assert_exact(pair, strain=STRAIN):
    total = pair.total()
    assert total.samples == np.isfinite(strain).sum()
    assert total.damage == about(one_pass(strain * MPA_PER_MICROSTRAIN), rel=1e-9)
    with pair.centre.record("north", "weld") as record:
        assert verify.disagreements(record) == []
    assert pair.centre.committer.failures == pair.device.committer.failures == []


def test_the_centre_gets_the_damage_the_coverage_and_the_faults(pair):
    strain = STRAIN.copy()
    strain[1000], strain[20_000:20_100] = 5000, np.nan
    for bounds in every(700, len(strain)):
        measure(pair.device, bounds, strain=strain)
        pair.run(7)
    pair.settle()
    clean = np.delete(strain, 1000) * MPA_PER_MICROSTRAIN
    assert pair.total().damage == about(one_pass(clean), rel=1e-9)
    assert pair.total().samples == 39_900
    assert pair.total().coverage == about(39_899 / 40_000)
    with pair.centre.record("north", "weld") as record:
        assert [(f.kind, f.start_ns) for f in record.faults()] == [("spike", START + 10 * SECOND)]


@pytest.mark.parametrize("seed", range(4))
def test_losses_repeats_late_messages_restarts_and_restored_backups(pair, seed):
    dice = random.Random(seed)

    def unreliable():
        under_way = []

        def link(message):
            under_way.extend([message] * dice.choice([0, 1, 1, 1, 2]))
            dice.shuffle(under_way)
            return [under_way.pop() for _ in range(len(under_way)) if dice.random() < 0.7]

        return link

    pair.up, pair.down = unreliable(), unreliable()
    bounds, backups = every(913, len(STRAIN)), [pair.back_up("centre")]
    bounds.sort(key=lambda span: span[0] + dice.uniform(0, 5000))
    for span in bounds:
        measure(pair.device, span)
        pair.run(dice.randrange(12))
        match dice.randrange(12):
            case 0:
                pair.start_edge()
            case 1:
                pair.now_s += 1
                backups.append(pair.back_up("centre"))
            case 2:
                pair.start_centre(backup_file=dice.choice(backups))
    pair.settle()
    assert_exact(pair)


def test_a_late_older_message_does_not_bring_back_a_spike(pair):
    strain, held_back = STRAIN.copy(), []
    strain[999] = 900
    pair.up = lambda message: held_back.append(message) or []
    measure(pair.device, (0, 1000), strain=strain)
    pair.run(1)
    assert decode_uplink(held_back[0][1]).parcels
    measure(pair.device, (1000, 40_000), strain=strain)
    pair.settle()
    pair.deliver(held_back)
    expected = one_pass(np.delete(strain, 999) * MPA_PER_MICROSTRAIN)
    assert pair.total().damage == about(expected, rel=1e-9)


def test_a_restored_centre_gets_only_the_hours_that_it_lacks(pair):
    measure(pair.device, (0, 19_000))
    pair.settle()
    saved = pair.back_up("centre")
    measure(pair.device, (19_000, 40_000))
    pair.settle()
    pair.start_centre(backup_file=saved)
    pair.sent.clear()
    pair.settle()
    assert_exact(pair)
    hours = {parcel.hour for payload in pair.sent for parcel in decode_uplink(payload).parcels}
    assert hours == {MONDAY // HOUR + 1}
    pair.start_centre(new_disk=True)
    pair.settle()
    assert_exact(pair)
    with pair.device.reading() as store:
        assert [e.action for e in store.audit.entries()].count("edge-resend") == 2


@pytest.mark.parametrize("resumed", [9_000, 10_450, 10_700])
@pytest.mark.parametrize("from_backup", [False, True])
def test_a_device_with_a_new_or_restored_disk_adds_to_what_it_sent(pair, resumed, from_backup):
    measure(pair.device, (0, 6500))
    pair.run(1)
    saved = pair.back_up("edge") if from_backup else None
    measure(pair.device, (6500, 10_450))
    pair.settle()
    pair.start_edge(backup_file=saved, new_disk=True)
    measure(pair.device, (resumed, 40_000))
    pair.settle()
    strain = STRAIN.copy()
    strain[10_450:resumed] = np.nan
    assert_exact(pair, strain)
    listed = devices.of_bridge(pair.centre, "north")
    assert [device.replaced for device in listed] == [False] + [True] * (not from_backup)


@pytest.mark.parametrize("card_first", [False, True])
def test_a_card_imported_at_the_centre_neither_doubles_nor_loses(pair, card_first):
    card = cut(STRAIN, [(3_470, 3_530), (10_490, 25_500), (35_000, 40_000)], START)
    if card_first:
        import_frames(pair.centre, "north", card)
    measure(pair.device, (0, 14_510), (20_480, 20_900))
    pair.settle()
    import_frames(pair.centre, "north", card)
    measure(pair.device, (20_900, 36_520))
    pair.settle()
    assert_exact(pair)
    assert pair.total().coverage == 1.0


@pytest.mark.parametrize("slow_side", ["device", "centre"])
@pytest.mark.parametrize("slow_first", [True, False])
def test_a_fast_table_wins_over_a_slow_one(pair, slow_side, slow_first):
    slow = [frame(np.tile([-700.0, -701.0], 200), START + 5 * 10**6, rate_hz=1)]
    fast = cut(STRAIN, [(9_250, 21_030)], START)
    steps = [(getattr(pair, slow_side), slow), (pair.device, fast)]
    for ledger, frames in steps if slow_first else steps[::-1]:
        feed(ledger, frames)
        pair.settle()
    feed(pair.centre, [frame([-700.0] * 5, START + 400 * SECOND + 5 * 10**6, rate_hz=1)])
    with pair.centre.record("north", "weld") as record:
        stretches = record.stretches(MONDAY, MONDAY + 2 * HOUR)
    assert (np.diff(stretches.times_ns) > 0).all()
    assert stretches.samples[stretches.period_ns == SECOND // 100].sum() == 21_030 - 9_250
    expected = one_pass(STRAIN[9_250:21_030] * MPA_PER_MICROSTRAIN)
    assert pair.total().damage == about(expected, rel=1e-9)


def test_what_a_command_imports_on_the_device_goes_up(tmp_path):
    with Ledger(site(), tmp_path / "edge") as before_the_first_start:
        import_frames(before_the_first_start, "north", cut(STRAIN, [(0, 9000)], START))
    with Pair(tmp_path, site()) as pair:
        pair.settle()
        with Ledger(site(), tmp_path / "edge") as command:
            import_frames(command, "north", cut(STRAIN, [(9000, 40_000)], START))
        pair.settle()
        assert_exact(pair)


def test_a_ledger_that_is_no_edge_device_queues_nothing(pair):
    import_frames(pair.centre, "north", [frame(STRAIN)])
    with pair.centre.reading() as store:
        assert store.bridge("north").send_queue.unsent() == []


def test_a_backlog_drains_in_bounded_messages_behind_live_data(pair):
    strain = np.random.default_rng(0).normal(0, 100, 36_000 * 2 + 600)
    pair.start_edge(site({"screening": False, "rate_hz": 10}))
    pair.start_centre(site({"screening": False, "rate_hz": 10}))
    pair.linked = False
    feed(pair.device, cut(strain, [(0, 72_000)], rate_hz=10))
    pair.run(1000, 20)
    assert "cannot connect" in pair.alerts(AlertKind.UNREACHABLE, pair.device)[0].finding.summary
    pair.linked = True
    pair.run(1)
    assert devices.of_bridge(pair.centre, "north")[0].backlog_s > 5400
    feed(pair.device, cut(strain, [(72_000, 72_600)], rate_hz=10))
    pair.run(5, 5)
    assert pair.total().last_ns == MONDAY + 7_259_900 * 10**6
    assert pair.total().samples < 30_000
    pair.settle()
    assert_exact(pair, strain)
    assert max(map(len, pair.sent)) < 1.1 * sender.MESSAGE_BYTES
    assert devices.of_bridge(pair.centre, "north")[0].backlog_s == 0
    assert pair.alerts(AlertKind.UNREACHABLE, pair.device) == []


def test_data_is_sent_once_while_the_centre_is_away(pair):
    queued = []
    pair.up = lambda message: queued.append(message) or []
    measure(pair.device, (0, 40_000))
    pair.run(3600, 5)
    assert sum(bool(decode_uplink(payload).parcels) for payload in pair.sent) == 1
    assert sum(map(len, pair.sent)) < 12_000
    pair.deliver(queued)
    assert_exact(pair)


def test_a_minute_is_sent_once_when_it_is_whole(tmp_path):
    with Pair(tmp_path, site(), start_ns=START, interval_s=60) as pair:
        pair.run(1)
        for bounds in every(200, len(STRAIN)):
            pair.run(2, 2)
            measure(pair.device, bounds)
        parcels = [parcel for payload in pair.sent for parcel in decode_uplink(payload).parcels]
        assert sum(parcel.stretches.samples.sum() for parcel in parcels) == 36_000
        assert pair.total().samples == 36_000
        pair.settle()
        assert_exact(pair)


def test_every_overload_goes_at_once_with_its_raw_passage(tmp_path):
    gauges = {name: {"unit": "microstrain", "rate_hz": 100} for name in ("g1", "g2")}
    weld = {"gauge": "g1", "curve": "en1993:71", "overload_mpa": 100}
    with Pair(tmp_path, site_of(gauges, {"weld": weld}), interval_s=3600) as pair:
        pair.run(3)
        # From the eleventh on they join an alert on the device, where nobody answers them.
        for number in range(12):
            strain = trucks(20, number, height=(600, 600))
            readings, start_ns = np.stack((strain, -strain)), MONDAY + number * 10 * MINUTE
            feed(pair.device, cut(readings, every(500, 1000), start_ns, gauges=("g1", "g2")))
            pair.run(3, 0.5)
            alert = pair.alerts(AlertKind.OVERLOAD)[0]
            assert alert.finding.value == about(126, abs=1)
            with pair.centre.reading() as store:
                trace = actions.passage(store, alert.id)["g2"]
            at = (trace.times_ns - start_ns) // 10**7
            assert at[0] < 400 and at[-1] > 600 and (trace.readings == -strain[at]).all()
            actions.resolve(pair.centre, alert.id, "inspected", "test")


def test_the_centre_sees_a_peak_beside_a_missing_sample(tmp_path):
    strain = np.zeros(700)
    strain[300:401] = 110 / MPA_PER_MICROSTRAIN * np.sin(np.linspace(0, np.pi, 101))
    strain[345] = np.nan
    with Pair(tmp_path, site(overload_mpa=100)) as pair:
        measure(pair.device, (0, 700), strain=strain)
        pair.run(6, 0.5)
        (alert,) = pair.alerts(AlertKind.OVERLOAD)
        assert alert.finding.value == about(110, abs=0.1)


def test_a_long_passage_from_a_file_goes_up_in_slices(tmp_path):
    with Pair(tmp_path, site({"rate_hz": 2000}, overload_mpa=100)) as pair:
        strain = trucks(12, rate_hz=2000, height=(600, 600))
        import_frames(pair.device, "north", [frame(strain, rate_hz=2000)])
        pair.settle()
        (alert,) = pair.alerts(AlertKind.OVERLOAD)
        with pair.centre.reading() as store:
            trace = actions.passage(store, alert.id)["g1"]
        at = (trace.times_ns - MONDAY) // 500_000
        assert at[0] < 8000 and at[-1] > 12_000 and (np.diff(at) == 1).all()
        assert (trace.readings == strain[at]).all()
        assert max(map(len, pair.sent)) < 1.2 * sender.MESSAGE_BYTES


def test_a_provisional_rise_raises_no_alert_at_the_centre(tmp_path):
    with Pair(tmp_path, site(damage_levels=[1e-6])) as pair:
        feed(pair.device, [frame(np.append(STRAIN[:300], -700 + 900 * np.hanning(36)[:18]))])
        pair.settle()
        assert pair.total().damage > 1e-6
        assert pair.alerts(AlertKind.DAMAGE) == []


def test_a_slow_link_is_not_silence_but_a_dead_one_is(tmp_path):
    with Pair(tmp_path, site(), interval_s=3600) as pair:
        pair.run(1)
        for number in range(24):
            feed(pair.device, [frame(STRAIN[:100], MONDAY + number * 10 * MINUTE)])
            pair.run(600, 100)
        with pair.centre.reading() as store:
            assert actions.find(store, kind=AlertKind.SILENCE, resolved=True) == []
        pair.linked = False
        pair.run(2 * 3600 + 1100, 100)
        assert len(pair.alerts(AlertKind.SILENCE)) == 1
        assert devices.of_bridge(pair.centre, "north")[0].late


def test_the_centre_knows_the_clock_offset(pair):
    pair.skew_ns = -42 * SECOND
    pair.run(2)
    (device,) = devices.of_bridge(pair.centre, "north")
    assert (device.clock_offset_s, device.late, device.interval_s) == (-42.0, False, 5.0)


def test_an_unusable_uplink_is_set_aside_and_its_data_comes_again(pair):
    measure(pair.device, (0, 40_000))
    pair.up = lambda message: [(message[0], message[1][:-9]), ("spanlife/south/uplink", message[1])]
    pair.run(1)
    with pair.centre.reading() as store:
        assert [entry.cause for entry in store.rejected.listing()] == [
            "unknown-bridge",
            "malformed",
        ]
    assert pair.answers == []
    pair.edge.hear("spanlife/north/confirm", b"\x89SPC\x01junk", pair.now_s)
    pair.settle()
    assert_exact(pair)


def test_a_step_that_fails_at_the_centre_is_not_confirmed(pair, monkeypatch):
    measure(pair.device, (0, 40_000))
    pair.centre.may_fail = True
    with monkeypatch.context() as patch:
        patch.setattr("spanlife.store.edge.devices.UplinkedDetail.set_provisional", None)
        pair.run(300, 5)
    assert pair.total().samples == 0 and {decode_confirmation(a).held for a in pair.answers} <= {0}
    assert "north cannot be counted, and is kept" in str(pair.centre.committer.failures[0])
    assert len(pair.sent) < 20
    pair.settle()
    assert_exact(pair)
