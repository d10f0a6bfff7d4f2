"""CPU time of the InfluxDB copy in this process: for a live fleet, and for a rebuild."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from spanlife.influx.client import InfluxSettings, InfluxWriter
from spanlife.influx.sync import InfluxCopy
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.ledger import DAY, MONDAY, SECOND, frame, site, trucks
from support.servers import InfluxDB

BRIDGES, GAUGES, ROUND_S, ROUNDS, DAYS = 100, [f"g{n}" for n in range(20)], 4, 5, 30


def cpu_s(work, *arguments):
    began_s = time.process_time()
    work(*arguments)
    return time.process_time() - began_s


def newest_points(folder, writer):
    bridge = {
        "gauges": {gauge: {"unit": "microstrain"} for gauge in GAUGES},
        "details": {gauge: {"gauge": gauge, "curve": "en1993:71"} for gauge in GAUGES},
    }
    fleet = Site.model_validate({"bridges": {f"b{n}": bridge for n in range(BRIDGES)}})
    strain = np.array([trucks(ROUND_S * ROUNDS, seed) for seed in range(len(GAUGES))])
    spent_s = []
    with Ledger(fleet, folder, as_service=True) as ledger:
        copy = InfluxCopy(ledger, writer)
        for number, values in enumerate(np.split(strain, ROUNDS, axis=1)):
            one = frame(values, MONDAY + number * ROUND_S * SECOND, gauges=GAUGES)
            with ledger.writing() as transaction:
                for name in fleet.bridges:
                    transaction.bridge(name).add_frames([one])
            spent_s.append(cpu_s(copy.write_newest))
        ledger.flush()
        copy.rewrite(1)
        rewrite_s = cpu_s(copy.rewrite, 4)
    share = np.median(spent_s) / ROUND_S
    print(f"newest points of 2,000 details every {ROUND_S} s: {share:.2%} of a core")
    print(f"four routine rewrites every {ROUND_S} s: {rewrite_s / ROUND_S:.2%} of a core")


def rebuild(folder, writer):
    with Ledger(site({"rate_hz": 10}), folder) as ledger:
        day = trucks(86_400, rate_hz=10)
        import_frames(ledger, "north", (frame(day, MONDAY + n * DAY, 10.0) for n in range(DAYS)))
        copy, began_s = InfluxCopy(ledger, writer), time.monotonic()
        spent_s = cpu_s(copy.rebuild, ledger.detail("north", "weld"))
    print(
        f"rebuild of {DAYS} days of one detail: {copy.points:,} points, {spent_s:.1f} s of CPU, "
        f"{time.monotonic() - began_s:.1f} s in all"
    )


def main():
    with tempfile.TemporaryDirectory() as folder, InfluxDB(folder) as influx:
        writer = InfluxWriter(InfluxSettings(url=influx.url, bucket=influx.database, api="v1"))
        newest_points(Path(folder) / "fleet", writer)
        rebuild(Path(folder) / "month", writer)


if __name__ == "__main__":
    main()
