"""The ledger's size, and whether it slows down with age. CPU time, best of five.

Run `PYTHONPATH=tests python benchmarks/ledger.py`. The readings are the bridge signal in steps of
0.1 µε. For the years, one day is really counted, and the rest are that day's blocks, stored again
under later dates. It needs about 1 GB of disk.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import targets
from signals import RATE_HZ, bridge_signal
from starlette.testclient import TestClient

from spanlife.api.app import create_app
from spanlife.core.frame import Frame
from spanlife.core.status import Status
from spanlife.core.times import HOUR_NS
from spanlife.counting.stretches import FIRST, LAST, Stretches
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.recount import recount
from spanlife.ledger.site import Site
from spanlife.operations import corrections
from spanlife.store.backup import back_up
from support.ledger import MPA_PER_MICROSTRAIN

START_NS = 1_104_537_600 * 10**9  # 2005
DAY_NS, HOUR_SAMPLES = 24 * HOUR_NS, 3600 * RATE_HZ
MOST_SLOWING = 1.5
SITE = Site.model_validate(
    {
        "storage": {"spool_mb": 0},
        "archive": {"max_gb": 0},
        "bridges": {
            "b": {
                "gauges": {"g": {"unit": "microstrain"}},
                "details": {"d": {"gauge": "g", "curve": "en1993:71", "prior_damage": 0.1}},
            }
        },
    }
)


def best_ms(job: Callable[[], object], rounds: int = 5) -> float:
    times_s = []
    for _ in range(rounds):
        began_s = time.process_time()
        job()
        times_s.append(time.process_time() - began_s)
    return 1000 * min(times_s)


def readings(samples: int, seed: int = 0) -> np.ndarray:
    """One gauge's, in steps of 0.1 µε."""
    return (bridge_signal(samples, seed) / MPA_PER_MICROSTRAIN).round(1)[np.newaxis]


def count_days(ledger: Ledger, days: int) -> None:
    """Each day lacks its last minute, which leaves room for a late frame."""
    for day in range(days):
        strain = readings(24 * HOUR_SAMPLES - 60 * RATE_HZ, seed=day)
        frames = [
            Frame(("g",), strain[:, at : at + 12_000], START_NS + day * DAY_NS + at * 10**7, 100)
            for at in range(0, strain.shape[1], 12_000)
        ]
        import_frames(ledger, "b", frames)


def size(folder: Path) -> None:
    days = 28
    with Ledger(SITE, folder / "weeks") as ledger:
        count_days(ledger, days)
    back_up(folder / "weeks", folder / "copy")
    stored_bytes = (folder / "copy").stat().st_size
    ratio = 4 * days * 24 * HOUR_SAMPLES / stored_bytes
    print(f"Four weeks of one detail, with history: {stored_bytes / days / 1e3:.0f} kB a day")
    targets.report("ledger", ratio)


def age(ledger: Ledger, days: range) -> None:
    with ledger.writing() as transaction:
        bridge = transaction.bridge("b")
        record = bridge.record("d")
        first_day = list(record.blocks.read(0, START_NS // HOUR_NS + 23))
        for day in days:
            for hour, block in first_day:
                table = block.table.copy()
                table[:, [FIRST, LAST]] += day * DAY_NS
                later = Stretches(table, block.times_ns + day * DAY_NS, block.values)
                record.blocks.put(hour + 24 * day, later, record.detail.formula.weights_mpa[0])
        record.blocks.note_change(START_NS // HOUR_NS + 24 * days.stop - 1, 0)
        recount(record)
        bridge.load()


def costs_ms(folder: Path, days: int) -> dict[str, float]:
    def start_up() -> None:
        with Ledger(SITE, folder, as_service=True) as ledger, ledger.writing() as transaction:
            transaction.bridge("b")

    def total() -> None:
        with ledger.record("b", "d") as record:
            record.total()

    def late_frame() -> None:
        at_ns = START_NS + next(late_days) * DAY_NS - 30 * 10**9
        import_frames(ledger, "b", [Frame(("g",), readings(100), at_ns, 100)])

    def fleet_page() -> float:
        """The first request, which has nothing cached in memory."""
        client = TestClient(create_app(ledger, Status()), "http://127.0.0.1")
        client.get("/healthz")
        return best_ms(lambda: client.get("/api/v1/fleet").raise_for_status(), rounds=1)

    costs, late_days = {"start-up": best_ms(start_up)}, iter(range(days - 200, days))
    with Ledger(SITE, folder, as_service=True) as ledger:
        costs |= {"a total": best_ms(total), "a late frame": best_ms(late_frame)}
        return costs | {"the fleet page": min(fleet_page() for _ in range(5))}


def growth(folder: Path) -> None:
    with Ledger(SITE, folder) as ledger:
        count_days(ledger, 1)
        age(ledger, range(1, 365))
        factors = iter((1.1, 1.2, 1.3))

        def correct() -> None:
            change = corrections.change({"factor": next(factors)})
            corrections.apply(ledger, "b", "d", change, "benchmark", "a recount")

        recount_s = best_ms(correct, rounds=3) / 1000
    print(f"A year's recount: {recount_s:.2f} s, target 2 s {'met' if recount_s < 2 else 'MISSED'}")
    young = costs_ms(folder, 365)
    with Ledger(SITE, folder) as ledger:
        age(ledger, range(365, 3650))
    print(f"{'CPU, ms':16}{'1 year':>8}{'10 years':>10}")
    for name, old_ms in costs_ms(folder, 3650).items():
        flat = "met" if old_ms < MOST_SLOWING * young[name] else "MISSED"
        print(f"{name:16}{young[name]:8.2f}{old_ms:10.2f}  {flat}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        size(Path(scratch))
        growth(Path(scratch, "years"))
