"""A service with two bridges, and ways to harm one of them."""

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.site import Site
from spanlife.operations.fleet import assess_bridges
from support.alerting import HOOK, Watched
from support.dashboard import bridge
from support.ledger import (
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


def damage_a_frame(ledger):
    """Returns the statement that mends it."""
    where = "WHERE id = (SELECT backlog_frame FROM bridges WHERE id = 'north')"
    [(blob,)] = sql(ledger, f"SELECT hex(frame) FROM spool {where}")
    sql(ledger, f"UPDATE spool SET frame = substr(frame, 1, 40) {where}")
    return f"UPDATE spool SET frame = x'{blob}' {where}"


def stop_with_a_damaged_frame(folder, payloads=PAYLOADS[:3], site=SITE):
    """The next service on this folder holds north apart. Returns the statement that mends it."""
    with Service(folder, site) as service:
        service.send(payloads)
        return damage_a_frame(service)


def damage_a_summary(ledger, hour):
    where = f"WHERE level = 0 AND position = {MONDAY // HOUR + hour}"
    sql(ledger, f"UPDATE summaries SET summary = substr(summary, 1, 30) {where}")
