"""What the InfluxDB copy lacks: for each detail, a time from which to write it again."""

from collections.abc import Mapping

from spanlife.store.database import Database, get_meta, set_meta

_DESTINATION = "influx_destination"


def aim_at(db: Database, destination: str) -> None:
    """Another server or bucket than last time lacks everything."""
    if get_meta(db, _DESTINATION) != destination:
        db.execute("UPDATE details SET stale_from_ns = 0 WHERE head_hour IS NOT NULL")
        set_meta(db, _DESTINATION, destination)


def mark_stale(db: Database, key: int, from_ns: int) -> None:
    db.execute(
        "UPDATE details SET stale_from_ns = min(coalesce(stale_from_ns, ?2), ?2) WHERE key = ?1",
        (key, from_ns),
    )


def waiting(db: Database) -> dict[int, int]:
    """By the detail's key, whether or not its rewrite has started."""
    rows = db.execute(
        "SELECT key, min(from_ns) FROM (SELECT detail AS key, from_ns FROM influx_rewrites "
        "UNION ALL SELECT key, stale_from_ns FROM details WHERE stale_from_ns IS NOT NULL) "
        "GROUP BY key"
    )
    return dict(rows)


def start_rewrite(db: Database, key: int) -> int:
    """Take over the mark of a waiting detail. Returns the time to write from."""
    db.execute(
        "INSERT INTO influx_rewrites SELECT key, stale_from_ns FROM details "
        "WHERE key = ? AND stale_from_ns IS NOT NULL "
        "ON CONFLICT DO UPDATE SET from_ns = min(from_ns, excluded.from_ns)",
        (key,),
    )
    db.execute("UPDATE details SET stale_from_ns = NULL WHERE key = ?", (key,))
    query = "SELECT from_ns FROM influx_rewrites WHERE detail = ?"
    return int(db.execute(query, (key,)).fetchone()[0])


def advance(db: Database, reached_ns: Mapping[int, int | None]) -> None:
    """Note how far rewrites have come. None ends one."""
    for key, from_ns in reached_ns.items():
        if from_ns is None:
            db.execute("DELETE FROM influx_rewrites WHERE detail = ?", (key,))
        else:
            db.execute("UPDATE influx_rewrites SET from_ns = ? WHERE detail = ?", (from_ns, key))


def version(db: Database, key: int) -> tuple[int, str]:
    """The detail's revision, and the fingerprint of the basis that it was counted on."""
    query = "SELECT revision, basis FROM details WHERE key = ?"
    revision, policy = db.execute(query, (key,)).fetchone()
    return revision, policy
