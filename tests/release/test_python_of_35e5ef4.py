"""The program that this release's `docs/architecture.md` showed."""

import math

import numpy as np
import pytest

from support import full_ledger
from support.ledger import DAY, HOUR, MONDAY
from support.release import unpack_ledger


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_program_on_the_engine_still_runs(tmp_path):
    from spanlife.ingest.frame import Frame
    from spanlife.operations.book import Book
    from spanlife.operations.engine import Engine
    from spanlife.operations.intake import import_frames
    from spanlife.service.options import open_engine
    from spanlife.service.site_file import load_site
    from spanlife.store import audit

    site_path, data = unpack_ledger("35e5ef4", tmp_path)
    week, later = (MONDAY, MONDAY + 7 * DAY), full_ledger.train(5)
    with open_engine(site_path, data) as engine:
        assert isinstance(engine, Engine)
        damage = engine.total("north", "weld").damage
        assert math.isclose(damage, full_ledger.weld_damage(), rel_tol=1e-9)

        with engine.book("north", "weld") as book:
            assert isinstance(book, Book)
            assert math.isclose(book.history(*week, HOUR).damage[-1], damage, rel_tol=1e-9)
            largest_mpa = np.ptp(book.points(*week).stress_mpa)
            assert max(chunk.range.max(initial=0) for chunk in book.cycles()) == largest_mpa
            assert book.spectrum().counts.sum() > 22
            assert [fault.kind for fault in book.faults()] == ["spike"]
            assert [round((end - start) / HOUR) for start, end in book.gaps()] == [9]
            assert (book.detail.settings.factor, book.detail.curve.name) == (1.1, "en1993:71")

        with engine.writing() as work:
            assert work.book("north", "weld").total().damage == damage
            audit.record(work.db, work.now_ns, "me", "action", "north", "weld", "why", {"a": 1})
            work.restart_preview(work.live("north"), 0)
            assert abs(work.now_ns - engine.clock()) < HOUR

        with engine.reading() as db:
            assert Book(db, engine.detail("north", "weld")).total().damage == damage
            query = "SELECT who, facts FROM audit WHERE action = 'action'"
            assert db.execute(query).fetchall() == [("me", '{"a": 1}')]

        import_frames(engine, "north", [Frame(("g1",), later[np.newaxis], MONDAY + 4 * DAY, 50.0)])

    with Engine(load_site(site_path), data, create=False) as engine:
        damage = engine.total("north", "weld").damage
    assert math.isclose(damage, full_ledger.weld_damage(later), rel_tol=1e-9)
