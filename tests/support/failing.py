"""A service with two bridges, and ways to harm one of them."""

import sqlite3
from contextlib import closing

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.site import Site
from spanlife.operations import corrections
from spanlife.operations.fleet import assess_bridges
from support.alerting import HOOK, Watched
from support.dashboard import bridge
from support.ledger import (
    DAY,
    HOUR,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    cut,
    every,
    one_pass,
    sql,
    trucks,
)
from support.numbers import about

NORTH = "spanlife/north/strain"
STRAIN = trucks(120, height=(130, 200))
DAMAGE = about(one_pass(STRAIN * MPA_PER_MICROSTRAIN), rel=1e-9)
PAYLOADS = [encode_binary(one) for one in cut(STRAIN, every(100, len(STRAIN)))]
BRIDGES = {name: bridge({"weld": {"overload_mpa": 80}}) for name in ("north", "south")}
SITE = Site.model_validate({"bridges": BRIDGES, "receivers": HOOK})


class Service(Watched):
    way = "service"

    def __init__(self, folder, site=SITE, now_ns=MONDAY + HOUR):
        super().__init__(site, folder, now_ns)
        self.may_fail = True

    def send(self, payloads):
        """To both bridges, a commit for each."""
        for payload in payloads:
            self.deliver(*((f"spanlife/{name}/strain", payload) for name in BRIDGES))

    def catch_up(self, seconds=60):
        for _ in range(seconds):
            self.now_ns += SECOND
            self.deliver()

    def kept(self):
        with self.reading() as store:
            return store.failures.held_messages()

    def assessment(self, name):
        return next(assess_bridges(self, [name]))


def allow_for_damage(ledger, detail="weld"):
    """Give north a correction to damage. It changes no figure, and counts the backlog so far."""
    if not sql(ledger, "SELECT id FROM corrections"):
        long_ago = corrections.exclude(MONDAY - 2 * DAY, MONDAY - DAY)
        corrections.apply(ledger, "north", detail, long_ago, "Ada", "a test load")


def damage_a_correction(ledger):
    """North can then not be loaded. Returns the statement that mends it."""
    [(text,)] = sql(ledger, "SELECT correction FROM corrections")
    sql(ledger, "UPDATE corrections SET correction = replace(correction, '17', '16')")
    return f"UPDATE corrections SET correction = '{text}'"


def stop_with_a_damaged_correction(folder, payloads=PAYLOADS[:3], site=SITE, detail="weld"):
    """The next service on this folder holds north apart. Returns the statement that mends it."""
    with Service(folder, site) as service:
        allow_for_damage(service, detail)
        service.send(payloads)
        return damage_a_correction(service)


def change_a_byte(ledger, table, column, where="TRUE", at=None):
    """In the first row that has such a value, and by default in its middle."""
    if ledger.file.is_cluster:
        ledger.file.change_a_byte(table, column, where, at)
        return
    with closing(sqlite3.connect(ledger.file.path)) as db, db:
        query = f"SELECT {column} FROM {table} WHERE ({where}) AND length({column}) > 0"
        (value,) = db.execute(query).fetchone()
        changed = bytearray(value if isinstance(value, bytes) else str(value).encode())
        changed[len(changed) // 2 if at is None else at] ^= 1
        new = bytes(changed) if isinstance(value, bytes) else type(value)(changed.decode())
        statement = f"UPDATE {table} SET {column} = ? WHERE ({where}) AND {column} = ?"
        assert db.execute(statement, (new, value)).rowcount


def damage_a_frame(ledger, second):
    change_a_byte(
        ledger, "spool", "frame", f"bridge = 'north' AND first_ns = {MONDAY + second * SECOND}"
    )


def damage_a_summary(ledger, hour):
    where = f"WHERE level = 0 AND position = {MONDAY // HOUR + hour}"
    sql(ledger, f"UPDATE summaries SET summary = substr(summary, 1, 30) {where}")
