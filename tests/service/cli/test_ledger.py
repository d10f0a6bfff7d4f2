import json
import sqlite3
from contextlib import closing

import polars as pl
import pytest
import rainflow

from spanlife.ledger.ledger import Ledger
from spanlife.service.site_file import load_site
from support.commands import invoke
from support.ledger import MINUTE, MONDAY, MPA_PER_MICROSTRAIN, cut, every, feed, one_pass, trucks
from support.numbers import about
from support.service import write_site
from support.ways import ServiceLedger

STRAIN = trucks(120)
STRESS_MPA = STRAIN * MPA_PER_MICROSTRAIN


@pytest.fixture
def ledger(tmp_path):
    """The arguments for a ledger whose service is running and has an uncounted backlog."""
    site = write_site(tmp_path)
    with ServiceLedger(load_site(site), tmp_path / "data") as service:
        feed(service, cut(STRAIN, every(500, len(STRAIN)), MONDAY - MINUTE))
        yield site, "--data", tmp_path / "data"


def test_a_backup_of_a_running_ledger_restores_whole(ledger, tmp_path):
    invoke("backup", *ledger[1:], "--out", tmp_path / "copy")
    with pytest.raises(ValueError, match="overwrites nothing"):
        invoke("backup", *ledger[1:], "--out", tmp_path / "copy")
    with pytest.raises(ValueError, match="already running"):
        invoke("restore", tmp_path / "copy", *ledger[1:], "--replace")
    restore = ("restore", tmp_path / "copy", "--data", tmp_path / "new")
    invoke(*restore)
    with pytest.raises(ValueError, match="--replace"):
        invoke(*restore)
    invoke(*restore, "--replace")
    assert len(list((tmp_path / "new").glob("*/ledger.sqlite"))) == 1
    with Ledger(load_site(ledger[0]), tmp_path / "new") as restored:
        assert restored.total("north", "weld").damage == about(one_pass(STRESS_MPA))
    with pytest.raises(ValueError, match="cannot be read as a ledger"):
        invoke("restore", ledger[0], "--data", tmp_path / "other")


def tamper(ledger, statement):
    assert invoke("verify", *ledger).exit_code == 0
    with closing(sqlite3.connect(ledger[2] / "ledger.sqlite")) as db, db:
        assert db.execute(statement).rowcount
    return invoke("verify", *ledger)


def test_verify_finds_a_wrong_summary_and_mends_it(ledger):
    earlier = "(SELECT summary FROM summaries WHERE level = -1)"
    result = tamper(ledger, f"UPDATE summaries SET summary = {earlier} WHERE level = -2")
    assert (result.exit_code, "its points give" in result.stderr) == (1, True)
    assert invoke("verify", *ledger, "--mend").exit_code == 0
    assert invoke("verify", *ledger).exit_code == 0


def test_verify_finds_damaged_readings_at_the_records_ends_and_mends_them(ledger):
    result = tamper(ledger, "UPDATE fringes SET fringe = zeroblob(99)")
    assert (result.exit_code, "kept at its ends are damaged" in result.stderr) == (1, True)
    assert invoke("verify", *ledger, "--mend").exit_code == 0


@pytest.mark.parametrize(
    "change", ["DELETE FROM blocks", "UPDATE blocks SET stretches = zeroblob(99)"]
)
@pytest.mark.parametrize("row", ["min", "max"])
def test_verify_finds_a_lost_or_damaged_block(ledger, change, row):
    result = tamper(ledger, f"{change} WHERE hour = (SELECT {row}(hour) FROM blocks)")
    assert (result.exit_code, "north/weld" in result.stderr) == (1, True)


@pytest.mark.parametrize(("suffix", "read"), [("csv", pl.read_csv), ("parquet", pl.read_parquet)])
def test_export_writes_cycles_spectrum_and_history(ledger, tmp_path, suffix, read):
    tables = {}
    for what in ("cycles", "spectrum", "history"):
        invoke("export", *ledger, "--what", what, "--out", tmp_path / f"{what}.{suffix}")
        tables[what] = read(tmp_path / f"{what}.{suffix}")
    expected = sorted((r, n) for r, _, n, *_ in rainflow.extract_cycles(STRESS_MPA) if r >= 2)
    assert sorted(tables["cycles"]["range_mpa"]) == about([r for r, _ in expected])
    assert tables["cycles"]["damage"].sum() == about(one_pass(STRESS_MPA))
    assert tables["spectrum"]["count"].sum() == sum(n for _, n in expected)
    so_far = [one_pass(STRESS_MPA[:6000]), one_pass(STRESS_MPA)]
    assert tables["history"]["damage"].to_list() == about(so_far)


def test_correct_shows_the_effect_and_audit_lists_it(ledger):
    correct = ("correct", *ledger, "--bridge", "north", "--detail", "weld", "--json")
    period = ("--exclude", "2026-01-05T01:00:00+01:00", "2026-01-05T00:01:00")
    with pytest.raises(ValueError, match="--why"):
        invoke(*correct, *period)
    done = json.loads(invoke(*correct, *period, "--why", "test load", "--who", "Ada").stdout)
    assert done["after"]["damage"] == about(one_pass(STRESS_MPA[:6000]))
    undone = json.loads(invoke(*correct, "--undo", done["id"], "--why", "it was real").stdout)
    assert undone["after"] == done["before"]
    assert "by 'Ada': 'test load'" in invoke("audit", *ledger).stdout
