"""A triggered gauge under four trains a day, each one cycle of 100 MPa."""

import numpy as np

from spanlife.ledger.intake import import_frames
from support.ledger import DAY, HOUR, MONDAY, MPA_PER_MICROSTRAIN, frame, site
from support.ways import AnyLedger

TRIGGERED = {"triggered": True, "longest_quiet_s": 43_200}
TRAIN_DAMAGE = 1 / 715_822
YEARLY_DAMAGE = 4 * 365.25 * TRAIN_DAMAGE


def trains(days, range_mpa=100.0, offset=-700.0):
    hump = np.concatenate([np.zeros(100), np.hanning(201), np.zeros(100)])
    ripple = 1e-5 * (np.arange(len(hump)) % 2)
    strain = offset + ripple + hump * range_mpa / MPA_PER_MICROSTRAIN
    starts_ns = [MONDAY + day * DAY + hour * HOUR for day in days for hour in (3, 9, 15, 21)]
    return [frame(strain, start_ns + HOUR // 2) for start_ns in starts_ns]


def railway(folder, frames=(), today=28, **detail):
    ledger = AnyLedger(site(TRIGGERED, **detail), folder, lambda: MONDAY + today * DAY)
    import_frames(ledger, "north", frames)
    return ledger
