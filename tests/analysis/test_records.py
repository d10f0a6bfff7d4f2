"""Reading, screening and assessing files, data frames and arrays."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spanlife.analysis import assess, read, screen
from support.binary_files import SG, WRITERS
from support.commands import command_json
from support.ledger import one_pass, trucks
from support.numbers import about
from support.records import saved, table_text

CURVE = "en1993:71"
STRAIN = trucks(60).round(2)
SECONDS = np.arange(len(STRAIN)) / 100
STAMPS = np.datetime64("2024-07-01T12:00", "ms") + np.arange(len(STRAIN)) * 10
DAMAGE = about(one_pass(0.21 * STRAIN), rel=1e-9)


def file_of(folder, strain=STRAIN):
    return saved(folder, table_text("time,SG [µε]\n", STAMPS.astype(str), strain))


def spoilt():
    """A spike in the quiet, and later a step of the zero."""
    strain = STRAIN.copy()
    strain[250] += 1500
    strain[3200:] += 900
    return strain


@pytest.mark.parametrize("write", WRITERS)
def test_every_binary_format_is_read_and_assessed(tmp_path, write):
    record = read(saved(tmp_path, write(), "record.dat"))
    assert record.table.columns == ["time", "SG"]
    assert record["SG"].to_list() == about(SG.tolist())
    assert assess(record, CURVE)["damage"][0] == about(one_pass(0.21 * SG), rel=1e-5)


def test_times_are_the_loggers_own_until_its_zone_is_given(tmp_path):
    path = file_of(tmp_path)
    assert read(path)["time"][1] == datetime.fromisoformat("2024-07-01T12:00:00.010")
    assert read(path, timezone="Europe/Oslo")["time"][0] == datetime(2024, 7, 1, 10, tzinfo=UTC)
    assert read(path).units == {"SG": "µε"}


def test_a_file_with_no_times_gets_none_invented(tmp_path):
    path = saved(tmp_path, table_text("SG [µε]\n", STRAIN))
    assert read(path)["time"].null_count() == len(STRAIN)
    assert "`rate_hz=`" in read(path).warnings[0]
    assert read(path, rate_hz=50)["time"][:2].to_list() == [0, 0.02]
    assert assess(read(path).table, CURVE, unit="microstrain")["damage"][0] == DAMAGE


def test_channels_of_two_rates_and_of_one_name_are_all_kept(tmp_path):
    rows = "".join(f"{n / 100},{n % 7},{n / 40},{n % 5}\n" for n in range(40))
    record = read(saved(tmp_path, "Time [s],SG [MPa],Time [s],SG [MPa]\n" + rows))
    assert record.columns == ["time", "SG (2)", "SG (4)"]
    assert record.drop_nulls("SG (4)")["time"].to_list() == about([n / 40 for n in range(40)])
    assert record["SG (2)"].drop_nulls().to_list() == [n % 7 for n in range(40)]
    assert assess(record, CURVE).select("name", "rate_hz").rows() == [
        ("SG (2)", about(100)),
        ("SG (4)", about(40)),
    ]


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        ({}, []),
        ({"screening": False}, ["--no-screening"]),
        ({"factor": 1.3, "gate_mpa": 5}, ["--factor", 1.3, "--gate", 5]),
        ({"modulus_mpa": 7e4, "columns": "SG"}, ["--modulus", 7e4, "--column", "SG"]),
    ],
)
def test_the_figures_are_the_commands(tmp_path, arguments, flags):
    path = file_of(tmp_path, spoilt())
    (channel,) = command_json("assess", path, "--curve", CURVE, *flags)["channels"]
    result = assess(path, curve=CURVE, **arguments)
    assert result.table.columns[:5] == ["name", "samples", "cycles", "max_range_mpa", "damage"]
    assert result.row(0, named=True) == channel | {"faults": len(channel["faults"])}
    assert result.faults["kind"].to_list() == [fault["kind"] for fault in channel["faults"]]


@pytest.mark.parametrize(
    "source",
    [
        STRAIN,
        STRAIN.tolist(),
        STRAIN[:, np.newaxis],
        np.ma.masked_array(np.append(STRAIN, 5000), [False] * len(STRAIN) + [True]),
        pl.Series("speed", STRAIN),
        pd.Series(STRAIN),
        pd.Series(STRAIN, SECONDS),
        {"time": SECONDS, "SG": STRAIN},
        {"SG": STRAIN},
        pl.DataFrame({"time": STAMPS, "SG": STRAIN}),
        pl.DataFrame({"time": STAMPS, "SG": STRAIN}).lazy(),
        pd.DataFrame({"SG": STRAIN}, STAMPS),
        pd.DataFrame({"time": STAMPS, "SG": STRAIN}).set_index("time", drop=False),
        pd.DataFrame({"stamp": STAMPS.astype(str), "SG": STRAIN}),
    ],
    ids=lambda source: type(source).__name__,
)
def test_arrays_and_frames_give_the_damage_of_one_pass(source):
    assert assess(source, CURVE, unit="microstrain")["damage"].to_list() == [DAMAGE]


def test_an_array_is_screened_by_default_and_says_so():
    result = assess(spoilt(), CURVE, unit="microstrain", rate_hz=100)
    expected = one_pass(0.21 * STRAIN[:3200]) + one_pass(0.21 * STRAIN[3200:])
    assert result["damage"][0] == about(expected, rel=0.01)
    assert result.faults.select("kind", "start").rows() == [("spike", 2.5), ("level-shift", 32.0)]
    assert "screening left out 1 spike, 1 level-shift" in result.warnings[-1]


def test_screening_empties_the_fault_and_nothing_else(tmp_path):
    strain = STRAIN.copy()
    strain[250] += 1500
    screened = screen(file_of(tmp_path, strain))
    assert screened["SG"].is_null().arg_true().to_list() == [250]
    assert screened["SG"].drop_nulls().to_list() == np.delete(STRAIN, 250).tolist()
    assert screened.faults["start"].to_list() == [STAMPS[250].item()]


def test_a_coarse_gauge_at_rest_keeps_its_readings():
    coarse = (trucks(60) / 20).round() * 20
    screened = screen(coarse, unit="microstrain", rate_hz=100)
    assert screened["signal"].to_list() == coarse.tolist()


def test_a_screened_record_is_not_counted_across_its_shift(tmp_path):
    screened = screen(path := file_of(tmp_path, spoilt()))
    assert assess(screened, CURVE).table.equals(assess(path, CURVE).table)
    assert "the zero shifts" in screened.warnings[-1]
    with pytest.raises(ValueError, match="screened already"):
        assess(screened, CURVE, screening=False)


def test_a_record_is_assessed_as_it_is_held(tmp_path):
    record = read(file_of(tmp_path))
    file_of(tmp_path, STRAIN[::-1] * 2)
    assert assess(record, CURVE)["damage"][0] == DAMAGE
    record.replace_column(1, pl.Series("SG", 0.21 * STRAIN))
    with pytest.raises(ValueError, match="'SG' has no unit"):
        assess(record, CURVE)
    assert assess(record, CURVE, unit="MPa")["damage"][0] == DAMAGE


def test_a_part_of_a_record_takes_a_unit_for_each_column():
    record = read({"time": SECONDS, "A [µε]": STRAIN, "B [MPa]": 0.21 * STRAIN, "C [kN]": STRAIN})
    result = assess(record.filter(pl.col("time") >= 0), CURVE, unit=record.units)
    assert result.select("name", "damage").rows() == [("A", DAMAGE), ("B", DAMAGE)]


def test_a_gauge_that_a_frame_holds_as_text_is_counted_or_refused():
    cells = ["NAN", *(f" {one}" for one in STRAIN[1:])]
    frame = pd.DataFrame({"time": SECONDS, "a": STRAIN, "b": cells})
    assert assess(frame, CURVE, unit="microstrain")["damage"].to_list() == [DAMAGE] * 2
    frame["b"] = ["err", *STRAIN[1:]]
    with pytest.raises(ValueError, match="row 1: 'err' under 'b' is not a number"):
        assess(frame, CURVE, unit="microstrain")


def test_gauges_that_are_stacked_in_an_index_stay_apart():
    wide = pd.DataFrame({"time": SECONDS, "a": STRAIN, "b": STRAIN}).rename_axis(columns="gauge")
    result = assess(wide.set_index("time").stack(), CURVE, unit="microstrain")
    assert result.select("name", "damage").rows() == [("a", DAMAGE), ("b", DAMAGE)]


def test_readings_that_are_missing_at_the_peaks_are_named():
    blanked = np.where(STRAIN > -600, np.nan, STRAIN)
    (warning,) = assess(blanked, CURVE, unit="microstrain", rate_hz=100).warnings
    assert f"no reading in {np.isnan(blanked).sum():,} of 6,000 rows" in warning


def test_an_arrays_first_column_may_be_its_time():
    result = assess(np.column_stack((SECONDS, STRAIN)), CURVE, unit="microstrain", time_column=1)
    assert result.select("damage", "rate_hz").rows() == [(DAMAGE, about(100))]


@pytest.mark.parametrize(
    ("source", "arguments", "cause"),
    [
        (STRAIN, {}, "has no unit. Give a unit of strain or stress with `unit=`"),
        (STRAIN, {"unit": "MPa", "gate_mpa": -1}, "`gate_mpa=` is a range"),
        (STRAIN, {"unit": "MPa", "curve": "jsce-concrete:30"}, "with `min_stress_mpa=`"),
        (np.ones((3, 50)), {"unit": "MPa"}, r"a row for each sample.*\(3, 50\)"),
        (STRAIN, {"unit": "MPa", "curve": 71}, "no curve '71'"),
        (STRAIN, {"unit": "MPa", "rate_hz": "100"}, "`rate_hz=` is a number"),
        ([], {"unit": "MPa"}, "no rows"),
        (None, {"unit": "MPa"}, "a row for each sample"),
        ([1j, 2j], {"unit": "MPa"}, "real numbers, not this list"),
        ({"a": [1, 2], "b": [1]}, {"unit": "MPa"}, "differ in length: 'a' has 2, 'b' has 1"),
        ({"a": [1.5, 2]}, {"columns": "--rate"}, "no column '--rate'"),
    ],
)
def test_bad_input_names_its_cause_in_pythons_terms(source, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        assess(source, **{"curve": CURVE} | arguments)


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match=r"no argument 'rate'.*rate_hz"):
        assess(STRAIN, CURVE, unit="microstrain", rate=100)
