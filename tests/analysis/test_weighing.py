"""Weighing a file or arrays, and reading the passages that a ledger has weighed."""

import numpy as np
import pytest

from spanlife.analysis import open_ledger, read, weigh
from spanlife.loads import Lines
from support.commands import command, command_json
from support.lorries import Bridge
from support.numbers import about
from support.weighbridge import GAUGES, lines_file, lorries_on, record_file, site_file

BRIDGE = Bridge()


@pytest.fixture(scope="module")
def traffic():
    runs, read, _ = lorries_on(BRIDGE, 3, seed=1)
    return about([run.gross_kn for run in runs], rel=0.05), read


def test_a_file_is_weighed_as_by_the_command(tmp_path, traffic):
    gross_kn, read = traffic
    path, lines = record_file(tmp_path, read), lines_file(tmp_path, BRIDGE)
    result = weigh(path, lines, curve="en1993:36")
    assert result["gross_kn"].to_list() == gross_kn
    expected = command_json("weigh", path, "--lines", lines, "--curve", "en1993:36")["passages"]
    keys = expected[0].keys() - {"start", "end"}
    assert result.select(keys).to_dicts() == [{key: one[key] for key in keys} for one in expected]
    assert len(result.plot().data[0].y) == 3


def test_arrays_are_screened_before_they_are_weighed(traffic):
    gross_kn, read = traffic
    spiked = read | {"g1": np.where(np.arange(len(read["g1"])) == 300, 400, read["g1"])}
    result = weigh(spiked, Lines(*BRIDGE.table(GAUGES)), unit="MPa", rate_hz=200)
    assert result["gross_kn"].to_list() == gross_kn
    assert "screening removed as gauge faults: 1." in result.warnings[0]


def test_a_gauge_that_was_left_out_is_not_weighed_with(tmp_path, traffic):
    record = read(record_file(tmp_path, traffic[1]), columns=["g1", "g2"])
    with pytest.raises(ValueError, match="no column 'g3'"):
        weigh(record, lines_file(tmp_path, BRIDGE))


def test_a_ledger_gives_its_weighed_passages_and_marks_what_is_inferred(tmp_path, traffic):
    gross_kn, read = traffic
    site, data = site_file(tmp_path, BRIDGE), tmp_path / "data"
    command("import", site, record_file(tmp_path, read), "--bridge", "north", "--data", data)
    ledger = open_ledger(site, data)
    passages = ledger.passages("north")
    assert passages["gross_kn"].to_list() == gross_kn
    second = ledger.passages("north", start=passages["end"][0], end=passages["start"][2])
    assert second.rows() == passages.rows()[1:2]
    assert second.plot().data[0].y.sum() == about(passages["gross_kn"][1], rel=1e-3)
    assert "inferred" in ledger.cycles("north", "short").warnings[-1]
