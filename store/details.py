"""The ledger's lists of bridges, details and corrections in force."""

import json
from dataclasses import dataclass
from typing import Any

from spanlife.store import spool
from spanlife.store.database import Database


@dataclass(frozen=True, slots=True)
class StoredDetail:
    key: int
    settings: str
    policy: str
    counted_frame: int


def of_bridge(db: Database, bridge: str) -> dict[str, StoredDetail]:
    """By id, with those that the site file no longer lists."""
    query = "SELECT id, key, settings, basis, counted_frame FROM details WHERE bridge = ?"
    return {row[0]: StoredDetail(*row[1:]) for row in db.execute(query, (bridge,))}


def add_bridge(db: Database, bridge: str) -> None:
    db.execute("INSERT OR IGNORE INTO bridges (id) VALUES (?)", (bridge,))


def put(db: Database, bridge: str, detail: str, settings: str, *, new_epoch: bool = False) -> None:
    """Add or update a detail. It starts with the next frame."""
    db.execute(
        "INSERT INTO details (bridge, id, settings, counted_frame) VALUES (?1, ?2, ?3, ?4) "
        "ON CONFLICT DO UPDATE SET settings = ?3, counted_frame = ?4, era = era + ?5",
        (bridge, detail, settings, spool.newest_id(db), new_epoch),
    )


def set_policy(db: Database, key: int, fingerprint: str) -> None:
    db.execute("UPDATE details SET basis = ? WHERE key = ?", (fingerprint, key))


def revisions(db: Database) -> dict[str, int]:
    return dict(db.execute("SELECT id, revision FROM bridges"))


def raise_revision(db: Database, bridge: str) -> None:
    db.execute("UPDATE bridges SET revision = revision + 1 WHERE id = ?", (bridge,))


def corrections(db: Database, key: int) -> dict[int, dict[str, Any]]:
    """By id, oldest first."""
    query = "SELECT id, correction FROM corrections WHERE detail = ? ORDER BY id"
    return {row[0]: json.loads(row[1]) for row in db.execute(query, (key,))}


def put_correction(db: Database, key: int, entry_id: int, correction: dict[str, Any]) -> None:
    row = (entry_id, key, json.dumps(correction))
    db.execute("REPLACE INTO corrections VALUES (?, ?, ?)", row)


def remove_correction(db: Database, entry_id: int) -> None:
    db.execute("DELETE FROM corrections WHERE id = ?", (entry_id,))
