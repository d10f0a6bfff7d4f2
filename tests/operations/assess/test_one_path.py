"""`assess`, `compare` and the ledger screen and count a record alike."""

import numpy as np
import pytest

from support.commands import command_json
from support.ledger import counted, frame, one_pass, site, trucks
from support.numbers import about
from support.records import saved, table_text

SECONDS = np.arange(4000) / 100
CURVE = ("--curve", "en1993:71")


def assessed(tmp_path, readings, unit, *flags):
    path = saved(tmp_path, table_text(f"t,g1 ({unit})\n", SECONDS, readings))
    (channel,) = command_json("assess", path, *CURVE, *flags)["channels"]
    (miner, *_) = command_json("compare", path, *CURVE, *flags)["methods"]
    return channel, miner["damage"]


@pytest.mark.parametrize("modulus_mpa", [30_000, 210_000])
@pytest.mark.parametrize(("unit", "mpa"), [("MPa", 1), ("ksi", 6.894757), ("microstrain", 0.21)])
@pytest.mark.parametrize(("spike_mpa", "faults"), [(3.5, []), (40, ["spike"])])
def test_a_spike_gets_one_verdict_whatever_the_modulus(
    tmp_path, unit, mpa, modulus_mpa, spike_mpa, faults
):
    stress_mpa = 0.21 * trucks(40, height=(1500, 2000))
    stress_mpa[900] += spike_mpa
    readings = np.round(stress_mpa / mpa, 6)
    channel, compared = assessed(tmp_path, readings, unit, "--modulus", modulus_mpa)
    detail = site({"unit": unit}, modulus_mpa=modulus_mpa)
    total, found = counted(tmp_path, [frame(readings)], detail)
    assert [fault["kind"] for fault in channel["faults"]] == [one.kind for one in found] == faults
    assert channel["damage"] == about(total.damage, rel=1e-9)
    assert channel["damage_repeated"] == about(compared, rel=1e-12)


def test_each_side_of_a_rezero_closes_on_itself_when_the_record_repeats(tmp_path):
    stress_mpa = np.round(0.21 * trucks(40), 6)
    stress_mpa[400:600] -= 2 * (stress_mpa[400:600] + 147)  # One passage the other way.
    sides = np.split(stress_mpa.copy(), [2000])
    stress_mpa[2000:] += 126
    channel, compared = assessed(tmp_path, stress_mpa, "MPa")
    one_more = sum(one_pass(np.tile(side, 3)) - one_pass(np.tile(side, 2)) for side in sides)
    assert [fault["kind"] for fault in channel["faults"]] == ["level-shift"]
    assert (channel["damage_repeated"], compared) == about((one_more, one_more), rel=1e-6)
    assert channel["damage"] == about(sum(map(one_pass, sides)), rel=1e-6)
