"""`assess`, `compare`, the ledger and an edge device's centre share one unloaded level."""

import numpy as np
import pytest

from support.absolute import BAR, CONCRETE, RATE_HZ, RELIEVED, with_ripple
from support.commands import command_json
from support.edge import Pair
from support.ledger import MONDAY, SECOND, counted, cut, every, feed, frame, stored
from support.numbers import about
from support.records import saved, table_text


def written(folder, stress_mpa, start_s=0, rate_hz=RATE_HZ):
    seconds = start_s + np.arange(len(stress_mpa)) / rate_hz
    return saved(folder, table_text("t,g1 (MPa)\n", np.round(seconds, 2), stress_mpa))


def assessed(path, material):
    keys = material.keys
    flags = ("--curve", keys["curve"], "--min-stress", keys["dead_load_mpa"], "--gate", 2)
    found = command_json("assess", path, *flags)
    return found["channels"][0], found["warnings"]


def compared(path, material):
    keys = {key: str(value).lower() for key, value in material.keys.items() if key != "curve"}
    flags = [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]
    found = command_json("compare", path, "--curve", material.keys["curve"], "--gate", 2, *flags)
    (row,) = (row for row in found["methods"] if row["method"] == material.row)
    return row["damage"]


@pytest.mark.parametrize("material", [CONCRETE, BAR, RELIEVED], ids=["concrete", "bar", "relieved"])
def test_one_train_does_the_papers_damage_whatever_the_offset(tmp_path, material):
    train = material.train()
    path, expected = written(tmp_path, np.round(train - 77.7, 9)), material.damage(train)
    assert compared(path, material) == about(expected, rel=1e-6)
    if material is not RELIEVED:
        assert assessed(path, material)[0]["damage"] == about(expected, rel=1e-6)


def test_a_long_record_with_drift_a_gap_and_a_rezero_gets_one_answer(tmp_path):
    random, rate_hz = np.random.default_rng(5), 20
    load_mpa = np.tile(BAR.train(before_s=13, after_s=20)[:: RATE_HZ // rate_hz], 24)
    stress_mpa = load_mpa + np.linspace(0, 3, len(load_mpa)) + random.normal(0, 0.1, len(load_mpa))
    stress_mpa[4 * 901 :] += 150
    stress_mpa[20 * 901 - 100 : 20 * 901 + 100] = np.nan
    stress_mpa = np.round(stress_mpa, 3)
    path = written(tmp_path, stress_mpa, 3000, rate_hz)
    channel, _ = assessed(path, BAR)
    frames = [frame(stress_mpa, MONDAY + 3000 * SECOND, rate_hz)]
    total, faults = counted(tmp_path, frames, BAR.site({"rate_hz": rate_hz}))
    assert [fault.kind for fault in faults] == ["level-shift"]
    assert channel["damage"] == about(total.damage, rel=1e-8)
    assert channel["damage_repeated"] == about(compared(path, BAR), rel=1e-12)
    assert total.damage == about(BAR.damage(load_mpa), rel=0.03)


def test_concrete_in_tension_is_named(tmp_path):
    path = written(tmp_path, np.round(CONCRETE._replace(lasting_mpa=0, axle_mpa=8.5).train(), 9))
    assert "reaches 2.5 MPa of tension" in " ".join(assessed(path, CONCRETE)[1])
    path = written(tmp_path, np.round(CONCRETE.train(), 9))
    assert "tension" not in " ".join(assessed(path, CONCRETE)[1])


def test_the_centre_finds_the_devices_damage_from_its_turning_points(tmp_path):
    load_mpa = np.tile(CONCRETE.train(before_s=10, after_s=20), 3)
    readings = with_ripple(load_mpa) + 40
    with Pair(tmp_path, CONCRETE.site()) as pair:
        for one in cut(readings, every(1700, len(readings)), pair.start_ns - 3700 * SECOND):
            feed(pair.device, [one])
            pair.run(5, 5)
        pair.settle()
        at_centre = stored(pair.centre)[0].damage
        assert at_centre == about(stored(pair.device)[0].damage, rel=1e-12)
    assert at_centre == about(CONCRETE.damage(load_mpa), rel=1e-5)
