"""Commands on a bridge that is held apart: each warns, and `verify` names the cause."""

import json

import pytest

from spanlife.service.site_file import load_site
from support.commands import invoke
from support.failing import (
    DAMAGE,
    NORTH,
    PAYLOADS,
    STRAIN,
    Service,
    allow_for_damage,
    damage_a_correction,
    damage_a_frame,
)
from support.ledger import MPA_PER_MICROSTRAIN, one_pass, sql
from support.numbers import about
from support.service import NORTH as NORTH_TABLES
from support.service import write_site

WELD = ("--bridge", "north", "--detail", "weld")
TOE = '[bridges.north.details.toe]\ngauge = "g1"\ncurve = "en1993:71"\n'


@pytest.fixture
def held(tmp_path):
    """The correction of `toe` is damaged. 40 frames are in the spool, and 80 kept as messages."""
    site = load_site(path := write_site(tmp_path, NORTH_TABLES + TOE))
    with Service(tmp_path / "data", site) as service:
        allow_for_damage(service, "toe")
        service.deliver(*((NORTH, payload) for payload in PAYLOADS[:40]), timers=False)
        mend = damage_a_correction(service)
    with Service(tmp_path / "data", site) as service:
        service.deliver(*((NORTH, payload) for payload in PAYLOADS[40:]))
        service.mend = mend
        yield service, (path, "--data", tmp_path / "data")


def test_mending_gives_up_the_damaged_frame_alone(held):
    service, ledger = held
    sql(service, service.mend)
    damage_a_frame(service, 39)
    found = invoke("verify", *ledger)
    assert found.exit_code == 1 and "00:00:39 UTC is damaged" in found.stderr
    mended = invoke("verify", *ledger, "--mend")
    assert mended.exit_code == 0 and "given up as a gap" in mended.stdout
    assert "given up as a gap" in invoke("audit", *ledger).stdout
    service.catch_up()
    assert (service.committer.failures, service.kept()) == ([], {})
    rest_mpa = [*STRAIN[:3900] * MPA_PER_MICROSTRAIN, *STRAIN[4000:] * MPA_PER_MICROSTRAIN]
    assert service.total("north", "weld").samples == 11_900
    assert service.total("north", "weld").damage == about(one_pass(rest_mpa), rel=1e-9)
    service.deliver((NORTH, PAYLOADS[39]))
    assert service.total("north", "weld").damage == DAMAGE


def test_verify_names_what_holds_the_bridge_and_cannot_mend_it(held):
    result = invoke("verify", *held[1], "--mend")
    assert result.exit_code == 1 and "north/toe: a correction is damaged" in result.stderr
    assert "its corrections are damaged, and need a backup" in result.stdout


def test_commands_warn_of_the_hold(held, tmp_path):
    service, ledger = held
    sql(service, service.mend)  # It stays held until the service's next try.
    for line in (
        ("export", *ledger, *WELD, "--out", tmp_path / "cycles.csv"),
        ("alerts", "try", *ledger, "--bridge", "north"),
        ("backup", *ledger[1:], "--out", tmp_path / "copy"),
    ):
        result = invoke(*line)
        assert result.exit_code == 0 and "north is held apart" in result.stderr, line


def test_a_crack_can_be_recorded(held):
    service, ledger = held
    result = invoke("inspect", *ledger, *WELD, "--method", "visual", "--crack-depth", "5", "--json")
    assert json.loads(result.stdout)["id"] > 0
    assert service.assessment("north").standing() == ("act", "A crack was found")


def test_taking_out_a_detail_says_that_it_misses_the_waiting_readings(held, tmp_path):
    held[0].close()
    write_site(tmp_path, NORTH_TABLES)
    assert "still waited will not be counted" in invoke("audit", *held[1]).stdout


@pytest.fixture
def beyond_mending(tmp_path):
    """North has lost its points, and south only its summaries."""
    path = write_site(
        tmp_path, NORTH_TABLES + NORTH_TABLES.replace("bridges.north", "bridges.south")
    )
    with Service(tmp_path / "data", load_site(path)) as service:
        service.send(PAYLOADS)
        service.flush()
        sql(service, "UPDATE summaries SET summary = x'00'")
        north = "SELECT key FROM details WHERE bridge = 'north'"
        sql(service, f"UPDATE blocks SET stretches = x'00' WHERE detail = ({north})")
        yield service, (path, "--data", tmp_path / "data")


def test_a_detail_that_needs_a_backup_stops_the_mending_of_no_other(beyond_mending):
    service, ledger = beyond_mending
    result = invoke("verify", *ledger, "--mend")
    assert result.exit_code == 1 and "north/weld: its points are damaged" in result.stdout
    assert service.assessment("south").damage.total == DAMAGE


def test_a_crack_shows_on_a_detail_that_cannot_be_assessed(beyond_mending):
    service, ledger = beyond_mending
    result = invoke("inspect", *ledger, *WELD, "--method", "visual", "--crack-depth", "5")
    assert result.exit_code == 0 and "Recorded inspection" in result.stdout
    assert service.assessment("north").standing() == ("act", "A crack was found")
    assert service.assessment("south").standing()[0] == "unknown"
