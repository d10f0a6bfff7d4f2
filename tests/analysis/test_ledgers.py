"""A ledger's tables are the commands' own, and carry their doubts."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from spanlife.analysis import open_ledger
from support.campaign import DAYS, SITE, A, Campaign, day
from support.failing import allow_for_damage, damage_a_correction
from support.ledger import one_pass, trucks
from support.numbers import about


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    (made := Campaign(tmp_path_factory.mktemp("campaign"))).add_all()
    return made


@pytest.fixture
def ledger(campaign):
    with open_ledger(campaign.site, campaign.data) as opened:
        yield opened


def exported(campaign, folder, *flags):
    campaign.say("export", "--out", folder / "out.parquet", "--bridge", "north", *flags)
    return pl.read_parquet(folder / "out.parquet")


def test_cycles_are_those_of_export_and_sum_to_one_pass(campaign, ledger, tmp_path):
    cycles = ledger.cycles("north", "weld")
    assert isinstance(cycles, pl.DataFrame)
    assert cycles.equals(exported(campaign, tmp_path, "--detail", "weld"))
    assert cycles["damage"].sum() == about(one_pass(0.21 * np.concatenate(A)), rel=1e-9)
    assert cycles.plot().data[0].x[-1] == cycles["count"].sum()


def test_history_is_that_of_export(campaign, ledger, tmp_path):
    history = ledger.history("north", "weld", step="day", start=date(2024, 7, 2))
    flags = "--detail", "weld", "--what", "history", "--step", "day", "--start", "2024-07-02"
    assert history.equals(exported(campaign, tmp_path, *flags))
    assert history.height == DAYS - 1
    assert list(history.plot().data[0].y) == history["damage"].to_list()


def test_readings_are_those_of_the_file(campaign, ledger, tmp_path):
    readings = ledger.readings("north", "a", end="2024-07-02")
    flags = "--what", "readings", "--gauge", "a", "--end", "2024-07-02"
    assert readings.equals(exported(campaign, tmp_path, *flags))
    assert readings["reading"].to_list() == A[0].tolist()
    assert max(readings.plot().data[0].y) == A[0].max()


def test_each_truck_is_a_passage(ledger):
    passages = ledger.passages("north", "weld")
    heights = [np.ptp(file[first : first + 1000]) for file in A for first in range(0, 4000, 1000)]
    assert passages["range_mpa"].to_list() == about([0.21 * one for one in heights], rel=0.02)
    assert len(passages.plot().data[0].y) == len(heights)


def test_the_outlook_is_the_commands(campaign, ledger):
    table, expected = ledger.outlook(), campaign.run("outlook")["details"]
    assert table["detail"].to_list() == [one["detail"] for one in expected]
    for row, one in zip(table.to_dicts(), expected, strict=True):
        assert (row["standing"], row["upper_bound"]) == (one["standing"], one["upper_bound"])
        assert (row["design_life"], row["prior"]) == (one["design_life"]["text"], None)
        assert row["damage"] == about(one["damage"]["total"])
    assert ledger.outlook("north", "weld")["detail"].to_list() == ["weld"]
    assert {line.name.split(":")[0].split(",")[0] for line in table.plot().data if line.name} == {
        "north/weld",
        "north/other",
    }


@pytest.mark.parametrize("what", ["cycles", "history", "passages", "readings"])
def test_a_period_with_no_data_has_the_same_columns(ledger, what):
    arguments = "north", "a" if what == "readings" else "weld"
    empty = getattr(ledger, what)(*arguments, start="2030-01-01")
    assert (empty.height, empty.schema) == (0, getattr(ledger, what)(*arguments).schema)
    assert "Rows: 0." in empty._repr_html_()
    assert empty.plot().layout.title.text.startswith(empty.title)


def test_a_doubt_goes_with_every_table_of_its_detail(tmp_path):
    campaign = Campaign(tmp_path)
    sound, spiked = trucks(700), trucks(700)
    spiked[250] += 3000
    campaign.add(campaign.file(0, spiked.round(2), sound.round(2)))
    ledger = open_ledger(campaign.site, campaign.data)
    for table in (ledger.cycles, ledger.history, ledger.passages, ledger.outlook):
        assert "Screening may have removed real load" in str(table("north", "weld"))
        assert "Screening may have" not in str(table("north", "other"))


def test_time_that_is_left_out_and_an_unconfirmed_curve_are_named(tmp_path):
    (campaign := Campaign(tmp_path, SITE.replace("en1993:71", "jrc-rivet:71"))).add_all()
    campaign.correct("--detail", "weld", "--repair", day(1))
    campaign.correct("--detail", "weld", "--exclude", day(2), day(3))
    ledger = open_ledger(campaign.site, campaign.data)
    curve, repair, exclusion = ledger.cycles("north", "weld").warnings
    assert ("Unconfirmed" in curve, "starts at 2024-07-02" in repair) == (True, True)
    assert "2024-07-03 00:00:00 UTC to 2024-07-04" in exclusion
    assert ledger.history("north", "weld", start=day(3)).warnings == [curve]
    assert ledger.outlook().write_csv().startswith("bridge,detail,standing")


def test_an_open_notebook_follows_an_edit_of_the_site_file(tmp_path):
    (campaign := Campaign(tmp_path)).add(campaign.file(0))
    ledger = open_ledger(campaign.site, campaign.data)
    campaign.edit(SITE.replace("en1993:71", "en1993:36"))
    expected = one_pass(0.21 * A[0], strength_mpa=36)
    assert ledger.cycles("north", "weld")["damage"].sum() == about(expected, rel=1e-9)


def test_a_detail_that_cannot_be_assessed_keeps_its_row(tmp_path):
    (campaign := Campaign(tmp_path)).add(campaign.file(0))
    with campaign.ledger() as opened:
        allow_for_damage(opened)
        damage_a_correction(opened)
    outlook = open_ledger(campaign.site, campaign.data).outlook()
    weld = outlook.filter(detail="weld").row(0, named=True)
    assert (weld["standing"] == "ok", weld["damage"], outlook.height) == (False, None, 2)
    assert any("north/weld" in text and "assessed" in text for text in outlook.warnings)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda ledger: ledger.cycles("north", "wled"), "weld"),
        (lambda ledger: ledger.outlook("south"), "north"),
        (lambda ledger: ledger.readings("north", "c"), "gauge 'c'"),
        (lambda ledger: ledger.history("north", "weld", step="week"), "step 'week'"),
        (lambda ledger: ledger.passages("north"), "name the detail too"),
        (lambda ledger: ledger.cycles("north", "weld", start="May"), "not a date"),
    ],
)
def test_a_wrong_name_is_explained(ledger, ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask(ledger)


def test_a_folder_with_no_ledger_is_left_alone(campaign, tmp_path):
    with pytest.raises(ValueError, match="holds no ledger: check `data=`"):
        open_ledger(campaign.site, tmp_path / "none")
    assert not (tmp_path / "none").exists()
