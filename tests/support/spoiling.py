"""Sound records of simulated traffic, and the ways in which a gauge or a logger spoils one."""

from dataclasses import replace

import numpy as np
from scipy import signal

from spanlife.core.frame import Frame
from spanlife.ledger.intake import import_frames
from spanlife.operations.fleet import assess_bridges
from spanlife.service.demo.traffic import Gauge, Traffic
from support.ledger import DAY, HOUR, MONDAY, SECOND, site_of
from support.ways import AnyLedger

RATE_HZ = 100
OFFSET = -700.0
LEAD_S = 5
TRIGGERED = {"triggered": True, "longest_quiet_s": 3 * 86_400}


def two_gauges(random, kind, **traffic):
    gauges = [
        Gauge(
            random.uniform(250, 450),
            position=random.uniform(0.3, 0.7),
            influence_m=random.choice([None, 8.0]),
            offset_microstrain=OFFSET,
            noise_microstrain=random.uniform(0.3, 1.5),
        )
        for _ in range(2)
    ]
    return Traffic(kind, gauges, seed=int(random.integers(2**31)), **traffic)


def triggered_trains(random, days, per_day=4):
    """Records of g1 and g2 around trains that run to a timetable."""
    line = two_gauges(random, "rail", passages_per_day=50)
    trains = iter(line.passages(MONDAY, MONDAY + (days * per_day // 25 + 2) * DAY))
    frames = []
    for number in range(days * per_day):
        train = next(trains)
        samples = ((train.end_ns - train.start_ns) // SECOND + LEAD_S) * RATE_HZ
        values = line.samples(train.start_ns - LEAD_S * SECOND, samples)
        start_ns = MONDAY + HOUR + number * DAY // per_day + int(random.integers(1800)) * SECOND
        frames.append(Frame(("g1", "g2"), values, start_ns, float(RATE_HZ)))
    return frames


def road(random, minutes, start_ns=MONDAY + 12 * HOUR, **traffic):
    """Unbroken readings of g1 and g2, in frames of 20 s."""
    bridge, size = two_gauges(random, "road", **traffic), 20 * RATE_HZ
    values = bridge.samples(start_ns, 3 * minutes * size)
    return [
        Frame(("g1", "g2"), part, start_ns + 20 * number * SECOND, float(RATE_HZ))
        for number, part in enumerate(np.split(values, 3 * minutes, axis=1))
    ]


def only(frames, gauge):
    return [
        replace(one, gauges=(gauge,), values=one.values[[one.gauges.index(gauge)]])
        for one in frames
    ]


def changed(frames, change):
    """`change` takes all of one gauge's readings, end to end."""
    values = change(np.concatenate([one.values[0] for one in frames]))
    parts = np.split(values, np.cumsum([one.length for one in frames])[:-1])
    return [replace(one, values=part[None]) for one, part in zip(frames, parts, strict=True)]


def slower(frames, random):
    step = int(random.choice([2, 4, 5, 10, 20, 25, 50]))
    return [replace(one, values=one.values[:, ::step], rate_hz=RATE_HZ / step) for one in frames]


def clipped(frames, random):
    share = random.uniform(0.3, 0.9)
    return changed(frames, lambda x: np.minimum(x, OFFSET + share * (x.max() - OFFSET)))


def filtered(frames, random):
    hz = np.exp(random.uniform(np.log(0.3), np.log(20)))
    taps = signal.butter(int(random.integers(2, 7)), hz, fs=RATE_HZ, output="sos")
    return changed(frames, lambda x: signal.sosfiltfilt(taps, x))


def stuck(frames, random):
    return changed(frames, lambda x: np.full(len(x), x[0]))


def loose(frames, random):
    share = random.choice([0.0, random.uniform(0, 0.7)])
    noise = 0.8 * np.sqrt(1 - share**2)
    return changed(frames, lambda x: random.normal(OFFSET + share * (x - OFFSET), noise))


def noisy(frames, random):
    return changed(frames, lambda x: random.normal(x, random.uniform(5, 80)))


def missing(frames, random):
    kept = random.random(len(frames)) > random.uniform(0.2, 0.8)
    return [one for one, keep in zip(frames, kept, strict=True) if keep]


WAYS = (slower, clipped, filtered, stuck, loose, noisy, missing)


def pair(gauge=None, gauges=("g1", "g2"), **weld):
    """Detail `weld` on g1, beside `beside` on g2."""
    details = {"g1": "weld", "g2": "beside"}
    plain = {"curve": "en1993:71", "prior_damage": 0}
    return site_of(
        {name: {"unit": "microstrain"} | (gauge or {}) for name in gauges},
        {details[g]: plain | {"gauge": g} | (weld if g == "g1" else {}) for g in gauges},
    )


def assessed(folder, site, frames):
    """The weld's assessment after an import."""
    now_ns = max(one.last_ns for one in frames)
    with AnyLedger(site, folder, lambda: now_ns) as ledger:
        import_frames(ledger, "north", sorted(frames, key=lambda one: one.t0_ns))
        return next(assess_bridges(ledger))


def kinds(assessment):
    assert assessment.forecast, assessment.conditions.failure
    return [doubt.kind for doubt in assessment.doubts]


def sound_and_spoilt(folder, way, seed, beside):
    """The weld as it should be, and spoilt: beside a sound neighbour, or after four sound weeks."""
    random = np.random.default_rng([seed, WAYS.index(way), beside])
    if beside:
        days = int(random.integers(3, 15))
        # A gauge that is a little loose from its first reading looks like a lower stress.
        sound_days = int(random.integers(way is loose, 3))
    else:
        days, sound_days = 28 + int(random.integers(3, 43)), 28
    frames = triggered_trains(random, days)
    own, other = only(frames, "g1"), only(frames, "g2") * beside
    site = pair(TRIGGERED, ("g1", "g2")[: 1 + beside])
    spoilt = own[: 4 * sound_days] + way(own[4 * sound_days :], random)
    return [assessed(folder / name, site, one + other) for name, one in (("a", own), ("b", spoilt))]


def is_safe(sound, spoilt):
    years = spoilt.forecast.design_years
    return bool(spoilt.doubts) or years is None or years <= 1.2 * sound.forecast.design_years
