"""Live damage follows each cycle's absolute stress, wherever the curve needs it."""

from dataclasses import replace

import numpy as np
import pytest
import rainflow

from spanlife.api.views import cycles as pictures
from spanlife.api.views.period import Period
from spanlife.ledger import detail as details
from spanlife.ledger.intake import import_frames
from spanlife.operations import compare, corrections, export
from support.absolute import BAR, CONCRETE, MATERIALS, PRESTRESSED, RATE_HZ, RELIEVED, with_ripple
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SECOND,
    counted,
    cut,
    every,
    feed,
    frame,
    site,
    sql,
    stored,
    trucks,
)
from support.numbers import about
from support.railway import TRIGGERED
from support.ways import AnyLedger

START = MONDAY + 20 * MINUTE
FINGERPRINT = "85ed3ff7542252d5850ef3920f6ebb00"


def imported(folder, the_site, load_mpa, start_ns=START):
    ledger = AnyLedger(the_site, folder, lambda: MONDAY + 2 * DAY)
    import_frames(ledger, "north", [frame(load_mpa, start_ns, RATE_HZ)])
    return ledger


def rows(ledger):
    with ledger.record("north", "weld") as record:
        return {row.method: row for row in compare.compare_rules(record, ledger.site)[1]}


def tension_mpa(ledger):
    with ledger.record("north", "weld") as record:
        return record.tension_mpa()


@pytest.mark.parametrize("name", MATERIALS)
def test_live_damage_is_the_papers_and_that_of_the_comparison(tmp_path, name):
    material = MATERIALS[name]
    load_mpa = np.tile(material.train(), 3)
    with imported(tmp_path, material.site(), load_mpa - 321.5) as ledger:
        damage = stored(ledger)[0].damage
        assert rows(ledger)[material.row].damage == about(damage, rel=1e-9)
        assert tension_mpa(ledger) == 0
    assert damage == about(material.damage(load_mpa), rel=1e-6)


def test_the_factors_act_on_ranges_and_the_net_section_on_absolute_stress_too(tmp_path):
    load_mpa, keys = BAR.train(), {"gamma_mf": 1.25, "net_section_factor": 1.1, "factor": 0.5}
    factored = BAR._replace(life=lambda low, high: BAR.life(low, low + 1.25 * (high - low)))
    with imported(tmp_path, BAR.site(**keys), 2 * load_mpa) as ledger:
        assert stored(ledger)[0].damage == about(factored.damage(1.1 * load_mpa), rel=1e-6)


@pytest.mark.parametrize("material", [CONCRETE, PRESTRESSED], ids=["pressed", "lifted"])
def test_the_running_total_is_true_after_each_frame_of_a_train_that_crosses_the_hour(
    tmp_path, material
):
    load_mpa, start_ns = with_ripple(material.train()), MONDAY + HOUR - 8400 * 10**6
    with AnyLedger(material.site(), tmp_path) as ledger:
        for start, end in every(230, len(load_mpa)):
            feed(ledger, cut(load_mpa + 50, [(start, end)], start_ns, RATE_HZ))
            damage = ledger.total("north", "weld").damage
            assert damage == about(material.damage(load_mpa[:end]), rel=1e-5)
            assert (damage, tension_mpa(ledger)) == (about(stored(ledger)[0].damage, rel=1e-12), 0)


def test_neither_order_nor_cutting_nor_an_offset_changes_the_damage(tmp_path):
    random = np.random.default_rng(3)
    load_mpa = np.tile(CONCRETE.train(before_s=23, after_s=25), 12)
    # As fast as a swing of 10 °C a day ever drifts.
    drift_mpa = np.linspace(0, 0.08, len(load_mpa))
    readings = np.round((load_mpa + drift_mpa + random.normal(0, 0.01, len(load_mpa))) * 32) / 32
    start_ns = MONDAY + 53 * MINUTE
    whole = [frame(readings, start_ns, RATE_HZ)]
    pieces = cut(readings + 512, every(8765, len(readings)), start_ns, RATE_HZ)
    random.shuffle(pieces)
    one, other = (
        counted(tmp_path / name, frames, CONCRETE.site())[0].damage
        for name, frames in (("whole", whole), ("pieces", pieces))
    )
    assert other == about(one, rel=1e-9)
    # The level may lag by ten minutes, or 0.07 MPa, which moves this damage by 10 %.
    assert one == about(CONCRETE.damage(readings - drift_mpa), rel=0.1)


@pytest.mark.parametrize("between", ["nothing", "a pause", "a rezero"])
def test_only_an_unbroken_record_keeps_its_level_into_the_next_hour(tmp_path, between):
    train, hour_ns = with_ripple(BAR.train()), MONDAY + DAY
    length_ns = len(train) * SECOND // RATE_HZ
    # Unbroken, the hour falls within the train. Otherwise a new record starts on it, 5 MPa higher.
    frames = [frame(train, hour_ns - 9 * SECOND, RATE_HZ)]
    if between != "nothing":
        pause_ns = 3 * SECOND if between == "a pause" else 0
        frames = [frame(train, hour_ns - length_ns - pause_ns, RATE_HZ)]
        frames.append(frame(train + (5 if pause_ns else 150), hour_ns, RATE_HZ))
    with AnyLedger(BAR.site(), tmp_path, lambda: hour_ns + DAY) as ledger:
        # The later hour comes first, and must follow what the earlier one then hands over.
        *earlier, last = frames
        cut_at = max((hour_ns - last.t0_ns) * RATE_HZ // SECOND, 0)
        feed(ledger, cut(last.values, [(cut_at, len(train)), (0, cut_at)], last.t0_ns) + earlier)
        damage = stored(ledger)[0].damage
        with ledger.record("north", "weld") as record:
            for start_ns, step_ns in ((hour_ns, MINUTE), (MONDAY, 20 * MINUTE), (hour_ns, HOUR)):
                steps = record.history(start_ns, hour_ns + HOUR, step_ns)
                assert steps.damage[-1] == about(damage, rel=1e-9)
            later = np.concatenate([one for _, one in record.cycles_with_damage(hour_ns)])
    assert later[0] == about(1 / BAR.life(120, 230), rel=1e-6)
    assert damage >= len(frames) * BAR.damage(train) * (1 - 1e-6)


def test_a_days_warming_is_no_load_and_the_history_adds_up(tmp_path):
    train, hours = CONCRETE.train(), range(0, 30, 2)
    # Every third train crosses the end of an hour.
    starts_ns = [MONDAY + hour * HOUR + (1800 if hour % 3 else 3590) * SECOND for hour in hours]
    warming_mpa = [0.75 * np.sin(hour * np.pi / 12) for hour in hours]
    frames = [
        frame(train + warm_mpa, start_ns, RATE_HZ)
        for warm_mpa, start_ns in zip(warming_mpa, starts_ns, strict=True)
    ]
    with AnyLedger(CONCRETE.site(TRIGGERED), tmp_path, lambda: MONDAY + 2 * DAY) as ledger:
        import_frames(ledger, "north", frames)
        damage = stored(ledger)[0].damage
        with ledger.record("north", "weld") as record:
            for step_ns in (10 * SECOND, HOUR, DAY):
                steps = record.history(MONDAY + 5 * HOUR, MONDAY + 31 * HOUR, step_ns)
                assert steps.damage[-1] == about(damage, rel=1e-9)
            cycles = next(export.cycles(record, *starts_ns[1:3]))
            exported = sum(chunk["damage"].sum() for chunk in export.cycles(record))
    assert exported == about(damage, rel=1e-9)
    # An axle's cycle lies between 9 and 17 MPa of compression, however warm the day.
    assert cycles["damage"][0] == about(1 / CONCRETE.life(-17, -9), rel=1e-6)
    # Warming widens the trains' own cycles, and each still starts from the dead load.
    measured = np.concatenate([train + warm_mpa for warm_mpa in warming_mpa])
    sizes = [(size, n) for size, n in rainflow.count_cycles(measured.tolist()) if size > 9]
    of_trains = sum(n / CONCRETE.life(-6 - size, -6) for size, n in sizes)
    assert damage == about(of_trains + 9 * len(hours) / CONCRETE.life(-17, -9), rel=1e-6)


def test_the_level_is_renewed_after_a_rezero(tmp_path):
    train = with_ripple(BAR.train())
    with imported(tmp_path / "seen", BAR.site(), np.append(train, train + 150)) as ledger:
        total, faults = stored(ledger)
    assert [fault.kind for fault in faults] == ["level-shift"]
    assert total.damage == about(2 * BAR.damage(train), rel=1e-6)
    with imported(tmp_path / "recorded", BAR.site(), train) as ledger:
        import_frames(ledger, "north", [frame(train - 150, START + 4 * MINUTE, RATE_HZ)])
        rezero = corrections.rezero(START + 2 * MINUTE)
        corrections.apply(ledger, "north", "weld", rezero, "Kari", "new amplifier")
        assert stored(ledger)[0].damage == about(2 * BAR.damage(train), rel=1e-6)


def test_a_changed_dead_load_applies_to_the_past(tmp_path):
    train = RELIEVED.train()
    with imported(tmp_path, RELIEVED.site(), train) as ledger:
        for keys, dead_load_mpa in (({"dead_load_mpa": -40}, -40), ({"stress_relieved": False}, 0)):
            corrections.apply(ledger, "north", "weld", corrections.change(keys), "Kari", "checked")
            assert stored(ledger)[0].damage == about(
                RELIEVED.damage(train, dead_load_mpa), rel=1e-6
            )
    with AnyLedger(RELIEVED.site(stress_relieved=False), tmp_path / "edited") as ledger:
        import_frames(ledger, "north", [frame(train, START, RATE_HZ)])
    with AnyLedger(RELIEVED.site(), tmp_path / "edited") as ledger:
        assert stored(ledger)[0].damage == about(RELIEVED.damage(train), rel=1e-6)


def test_a_ledger_that_was_counted_at_the_dead_load_is_recounted_once(tmp_path, monkeypatch):
    train, policy = CONCRETE.train(), details.CountingPolicy
    with monkeypatch.context() as released:
        released.setattr(details, "CountingPolicy", lambda **k: replace(policy(**k), absolute=None))
        imported(tmp_path, CONCRETE.site(), train).close()
    for _ in range(2):
        with AnyLedger(CONCRETE.site(), tmp_path) as ledger:
            ledger.flush()  # The service recounts as it loads the bridge.
            assert stored(ledger)[0].damage == about(CONCRETE.damage(train), rel=1e-6)
            with ledger.reading() as store:
                entries = store.bridge("north").audit.of_detail("weld")
    (facts,) = (entry.facts for entry in entries if "damage_before" in entry.facts)
    at_dead_load = 9 / CONCRETE.life(-14, -6) + 1 / CONCRETE.life(-17, -6)
    assert facts["damage_before"] == about(at_dead_load, rel=1e-6)


@pytest.mark.parametrize("keys", [{}, {"dead_load_mpa": -80}, {"stress_relieved": True}])
def test_other_details_keep_their_fingerprint_and_their_bytes(tmp_path, keys):
    """The figures are those of the code before it knew of absolute stress."""
    with AnyLedger(site(**keys), tmp_path) as ledger:
        import_frames(ledger, "north", [frame(np.round(trucks(40)))])
        ((packed,),) = sql(ledger, "SELECT summary FROM summaries WHERE level = 0")
        assert ledger.detail("north", "weld").policy.fingerprint() == FINGERPRINT
    assert len(packed) == 206 - 3 * (8 - 2)  # Its three counts take 2 bytes each, and not 8.


@pytest.mark.parametrize(
    "keys",
    [{"joint": "cable"}, *({"curve": c} for c in ("en1992:bar", "iiw-shear:80", "bs5400:S"))],
)
def test_the_sixty_percent_rule_is_for_direct_stress_in_structural_metal_alone(tmp_path, keys):
    damages = []
    for name, relieved in (("relieved", True), ("not", False)):
        the_site = RELIEVED.site(stress_relieved=relieved, **keys)
        with imported(tmp_path / name, the_site, RELIEVED.train()) as ledger:
            damages.append(stored(ledger)[0].damage)
    assert damages[0] == damages[1] > 0


def test_concrete_in_tension_counts_with_its_whole_range_and_is_told(tmp_path):
    lifting = CONCRETE._replace(lasting_mpa=0, axle_mpa=8.5).train(seconds=3)
    with imported(tmp_path, CONCRETE.site(), np.append(lifting, CONCRETE.train())) as ledger:
        assert tension_mpa(ledger) == about(2.5, rel=1e-6)
        miner = rows(ledger)["miner"]
        assert stored(ledger)[0].damage == about(miner.damage, rel=1e-9)
        swings = [(2.5, -8.5), (0.5, -19.5)]
        expected = sum(n / CONCRETE.life(low, 0) for n, low in swings)
        expected += 0.5 / CONCRETE.life(-17, -6) + 9 / CONCRETE.life(-17, -9)
        assert miner.damage == about(expected, rel=1e-6)
        repair = corrections.repair(START + 5 * MINUTE)
        corrections.apply(ledger, "north", "weld", repair, "Kari", "new slab")
        assert tension_mpa(ledger) == 0


def test_pictures_show_measured_ranges_with_their_true_share_of_the_damage(tmp_path):
    ledger = imported(tmp_path, CONCRETE.site(), CONCRETE.train())
    with ledger, ledger.record("north", "weld") as record:
        shown = pictures.spectrum(record, Period(MONDAY, MONDAY + HOUR))
    assert (shown.exceeded.range_mpa, shown.exceeded.cycles) == (about([11, 8], rel=1e-6), [1, 10])
    of_axles = 9 / CONCRETE.life(-17, -9) / CONCRETE.damage(CONCRETE.train())
    shares = [share for share in shown.bands.damage_share if share]
    assert shares == about([of_axles, 1 - of_axles], rel=1e-4)
