import shutil
import sqlite3
from contextlib import closing

import pytest

from spanlife.ledger.archiving import Due
from spanlife.ledger.ledger import Ledger
from spanlife.operations import corrections
from spanlife.operations.readings import upkeep
from spanlife.service.site_file import load_site
from spanlife.store.ledger_file import FILE_NAME
from support import full_ledger
from support.cluster import Rig, bridge_text
from support.commands import command, command_json, invoke
from support.failing import STRAIN
from support.ledger import MONDAY, MPA_PER_MICROSTRAIN, SECOND, feed, frame, one_pass
from support.numbers import about
from support.release import unpack_ledger
from support.service import write_site

ENTRY = "id, at_ns, who, action, bridge, detail, why, facts"


def rows(data, query):
    with closing(sqlite3.connect(f"file:{data / FILE_NAME}?immutable=1", uri=True)) as db:
        return db.execute(query).fetchall()


def test_a_ledger_of_release_35e5ef4_moves_in_whole(tmp_path, rabbitmq, postgres):
    (old := tmp_path / "old").mkdir()
    site, data = unpack_ledger("35e5ef4", old)
    before = (data / FILE_NAME).read_bytes()
    with Rig(tmp_path, rabbitmq, postgres, site.read_text()) as rig:
        rig.init()
        command("token", "create", rig.site, "--name", "early")
        command("cluster", "migrate", rig.site, "--data", data)
        assert (data / FILE_NAME).read_bytes() == before
        entries = rows(data, f"SELECT {ENTRY} FROM audit ORDER BY id")
        assert rig.sql(f"SELECT {ENTRY} FROM audit ORDER BY id")[: len(entries)] == entries
        for query in (
            "SELECT id, state, alert FROM alerts ORDER BY rowid",
            "SELECT id, correction FROM corrections ORDER BY id",
            "SELECT id, at_ns, method FROM inspections ORDER BY id",
            "SELECT id, receiver, message FROM outbox ORDER BY id",
        ):
            assert rig.sql(query) == rows(data, query) != []
        assert set(rows(data, "SELECT digest FROM tokens")) < set(
            rig.sql("SELECT digest FROM tokens")
        )
        with rig.ledger() as new, Ledger(load_site(site), data) as alone:
            for bridge in alone.site.bridges:
                assert [t for _, t in new.totals(bridge)] == [t for _, t in alone.totals(bridge)]
            assert new.total("north", "weld").damage == about(full_ledger.weld_damage())
        assert invoke("verify", rig.site).exit_code == 0
        with pytest.raises(ValueError, match="already has data of"):
            command("cluster", "migrate", rig.site, "--data", data)
        # It goes on from there.
        rig.worker("one")
        rig.wait_for_writers({"one"})
        assert rig.sql("SELECT * FROM failures") == []
        assert invoke("verify", rig.site).exit_code == 0


def test_a_fleet_that_was_split_moves_in_ledger_by_ledger(tmp_path, rabbitmq, postgres):
    text = bridge_text("north") + bridge_text("south")
    site, half = write_site(tmp_path, text, name="alone.toml"), MONDAY + 60 * SECOND
    for bridge in ("north", "south"):
        with Ledger(load_site(site), tmp_path / bridge) as ledger:
            feed(ledger, [frame(STRAIN)], bridge)
            cut = corrections.exclude(half, half + 60 * SECOND)
            assert corrections.apply(ledger, bridge, "weld", cut, "Ada", "a test load").id == 1
            upkeep.archive(ledger, Due.ALL)
    with Rig(tmp_path, rabbitmq, postgres, text) as rig:
        rig.init()
        moved = [
            command_json("cluster", "migrate", rig.site, "--data", tmp_path / b)
            for b in ("north", "south")
        ]
        assert [(one["audit_offset"], one["archive_files"]) for one in moved] == [(0, 1), (1, 1)]
        shutil.rmtree(tmp_path / "south")
        command("correct", rig.site, "--undo", 2, "--why", "it was traffic")
        command("recount", rig.site, "--bridge", "south")
        with rig.ledger() as ledger:
            damages = [ledger.total(bridge, "weld").damage for bridge in ("north", "south")]
        stress_mpa = STRAIN * MPA_PER_MICROSTRAIN
        assert damages == about([one_pass(stress_mpa[:6000]), one_pass(stress_mpa)], rel=1e-6)
        assert invoke("verify", rig.site).exit_code == 0
