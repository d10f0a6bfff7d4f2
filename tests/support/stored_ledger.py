"""The content of the ledgers in tests/store/ledgers, one for each format version.

After adding a migration, store the new one: `PYTHONPATH=tests python -m support.stored_ledger`.
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np

from spanlife.monitor.running_totals.figures import FlushAt
from spanlife.operations import corrections
from spanlife.store import backup, migrations
from support.ledger import MINUTE, MONDAY, MPA_PER_MICROSTRAIN, cut, feed, one_pass, site
from support.ways import ServiceLedger

SITE = site(prior_damage=0.6, overload_mpa=70)
_SECONDS = np.arange(12_000) / 100
# No random numbers: a later NumPy may draw others from the same seed.
_STRAIN = (150 + _SECONDS) * np.sin(_SECONDS) + 30 * np.sin(3.1 * _SECONDS)
_SPIKED = _STRAIN + 900 * (np.arange(12_000) == 900)
_FIRST, MISSING_FRAME, _SECOND, _UNCOUNTED = cut(
    _SPIKED, [(0, 5000), (5000, 7000), (7000, 11_000), (11_000, 12_000)], MONDAY - MINUTE
)


def damage(with_missing_frame):
    left_out = [900] if with_missing_frame else [900, *range(5000, 7000)]
    return one_pass(1.1 * MPA_PER_MICROSTRAIN * np.delete(_STRAIN, left_out))


def store(folder):
    with ServiceLedger(SITE, folder, lambda: MONDAY + MINUTE) as ledger:
        feed(ledger, [_FIRST, _SECOND])
        corrections.apply(
            ledger, "north", "weld", corrections.change({"factor": 1.1}), "Ada", "survey"
        )
        ledger.deliver(("spanlife/north/strain", b"not a frame"))
        with ledger.writing() as transaction:
            north = transaction.bridge("north")
            north.state.running_totals.flush_at(0, FlushAt())
            north.add_frames([_UNCOUNTED])
        backup.back_up(folder, folder / "copy")
    name = f"format-{migrations.newest_version()}.sqlite.gz"
    target = Path(__file__).parents[1] / "store" / "ledgers" / name
    target.write_bytes(gzip.compress((folder / "copy").read_bytes(), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store(Path(scratch))
