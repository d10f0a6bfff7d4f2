"""Gauge faults to plant in a clean record, and clean signals that must not look like faults.

A planting takes (signal, index, size in microstrain, generator), changes the signal in place
and returns how many samples it spans.
"""

import numpy as np
from scipy import signal as filters

from spanlife.counting import count
from spanlife.monitor.screening import limits, screen
from spanlife.monitor.screening.flags import BREAK, REMOVED
from spanlife.service.demo.traffic import Gauge, Traffic

MONDAY_NOON_NS = 1_777_896_000 * 10**9


def verdicts_of(signal, rate_hz=100.0, **settings):
    return screen(np.asarray(signal, float)[None], limits(1.0, **settings)[None], rate_hz)[0]


def damage_of(signal, verdicts=None):
    """Miner's sum on a plain slope of 3 above 10 microstrain, in arbitrary units."""
    verdicts = np.zeros(len(signal), np.uint8) if verdicts is None else verdicts
    cuts = np.flatnonzero(verdicts & BREAK)
    total = 0.0
    for part, bytes_ in zip(np.split(signal, cuts), np.split(verdicts, cuts), strict=True):
        cycles = count(part[bytes_ & REMOVED == 0])
        total += (cycles.count * cycles.range**3)[cycles.range > 10].sum()
    return total


def simulated(kind, seed, samples, rate_hz=100.0, **gauge):
    gauges = [Gauge(**{"offset_microstrain": -900.0, **gauge})]
    per_day = 3000 if kind == "road" else 600
    bridge = Traffic(kind, gauges, rate_hz=rate_hz, seed=seed, passages_per_day=per_day)
    return bridge.samples(MONDAY_NOON_NS, samples)[0]


def _length(random, shortest, longest):
    return round(np.exp(random.uniform(np.log(shortest), np.log(longest))))


def _hold(signal, at, length, level):
    signal[at : at + length] = level
    return length


def _add(signal, at, shape):
    signal[at : at + len(shape)] += shape
    return len(shape)


def dropout(signal, at, size, random):
    return _hold(signal, at, _length(random, 1, 400), 0.0)


def sentinel(signal, at, size, random):
    return _hold(signal, at, _length(random, 1, 400), -9999.0)


def rail(signal, at, size, random):
    length = _length(random, 4, 400)
    covered = signal[at - 1 : at + length + 1]
    return _hold(signal, at, length, (covered.max() if size > 0 else covered.min()) + size)


def spike(signal, at, size, random):
    return _add(signal, at, np.full(random.integers(1, 4), size))


def stuck(signal, at, size, random):
    return _hold(signal, at, _length(random, 32, 400), signal[at])


def rezero(signal, at, size, random):
    signal[at:] += size
    return 1


def shunt(signal, at, size, random):
    return _add(signal, at, np.full(_length(random, 10, 400), size))


def spike_pair(signal, at, size, random):
    shape = np.zeros(random.integers(3, 18))
    shape[[0, -1]] = size, random.choice([-1, 1]) * _length(random, 50, 2000)
    return _add(signal, at, shape)


def burst(signal, at, size, random):
    length = _length(random, 8, 100)
    shape = random.choice([-1, 1], length) * random.uniform(0.3, 1, length)
    return _add(signal, at, size * shape)


def filtered_spike(signal, at, size, random):
    """An impulse through a Butterworth filter of order 1 to 8, cut at 0.15 to 0.4 of the rate."""
    sections = filters.butter(random.integers(1, 9), random.uniform(0.15, 0.4), fs=1, output="sos")
    shape = filters.sosfilt(sections, filters.unit_impulse(40))
    return _add(signal, at, size * shape / np.abs(shape).max())


def settling_shunt(signal, at, size, random):
    """It settles with a time constant of 0.5 to 3 samples."""
    keep = np.exp(-1 / random.uniform(0.5, 3))
    switch = np.concatenate((np.ones(_length(random, 80, 400)), np.zeros(30)))
    return _add(signal, at, size * filters.lfilter([1 - keep], [1, -keep], switch))


PLAIN_FAULTS = {
    dropout: "dropout",
    sentinel: "sentinel",
    rail: "rail",
    spike: "spike",
    stuck: "stuck",
    rezero: "level-shift",
    shunt: "level-shift",
}
HARD_FAULTS = (spike_pair, burst, filtered_spike, settling_shunt)


def plant(fault, clean, at, random, smallest=50, largest=2000):
    """A copy with one fault of a random sign and size, and the fault's length."""
    signal = clean.copy()
    size = float(random.choice([-1, 1]) * _length(random, smallest, largest))
    return signal, fault(signal, at, size, random)


def half_sine(samples):
    return np.sin(np.pi * np.arange(1, samples + 1) / (samples + 1))


FINE = 16
"""Loads are drawn at so many times the sampling rate, filtered there, and then sampled."""
ANTI_ALIAS = {
    "none": None,
    "Butterworth 4": filters.butter(4, 0.4, fs=FINE, output="sos"),
    "Butterworth 8": filters.butter(8, 0.4, fs=FINE, output="sos"),
    "Bessel 4": filters.bessel(4, 0.4, norm="mag", fs=FINE, output="sos"),
}
LORRY_AXLES_M = np.array([0.0, 3.4, 9.0, 10.3, 11.6])
LORRY_AXLE_SHARES = np.array([0.6, 1.0, 0.7, 0.7, 0.7])
PULSES = {
    "triangle": lambda u: 1 - np.abs(u),
    "half-sine": lambda u: np.cos(np.pi / 2 * u),
    "bell": lambda u: np.cos(np.pi / 2 * u) ** 2,
}


def _sampled(load, samples, anti_alias, random):
    """`load` is a function of the time in samples. Its start falls anywhere between two."""
    fine = load(np.arange(samples * FINE) / FINE - 10 - random.random())
    if ANTI_ALIAS[anti_alias] is not None:
        fine = filters.sosfilt(ANTI_ALIAS[anti_alias], fine)
    return fine[::FINE]


def ring_down(hz, damping, phase, anti_alias, random, samples=600):
    """At 100 Hz, with an amplitude of 1. A phase of 0 starts from rest, as after a blow."""
    turn = 2 * np.pi * hz / 100

    def load(t):
        fade = np.clip((samples - 12 - t) / 200, 0, 1)
        return (t >= 0) * fade * np.exp(-damping * turn * np.abs(t)) * np.sin(turn * t + phase)

    return _sampled(load, samples, anti_alias, random)


def random_ring_down(random, dampings=(0.005, 0.1), hz=(3, 40)):
    """Of 50 to 2,000 microstrain. Half start from rest, and half are behind a 40 Hz filter."""
    phase = random.choice([np.pi * random.integers(2), random.uniform(0, 2 * np.pi)])
    anti_alias = random.choice(list(ANTI_ALIAS), p=[1 / 2, 1 / 6, 1 / 6, 1 / 6])
    shape = ring_down(random.uniform(*hz), random.uniform(*dampings), phase, anti_alias, random)
    return _length(random, 50, 2000) * shape


def lorry(pulse_samples, random, axles=5):
    """A deck detail at 100 Hz under the first `axles` of a lorry, with a peak of 50 to 900."""
    pulse = PULSES[random.choice(list(PULSES))]
    arrivals = 100 * LORRY_AXLES_M[:axles] / random.uniform(17, 26)
    heights = LORRY_AXLE_SHARES[:axles] * random.uniform(0.8, 1, axles)

    def load(t):
        return pulse(np.clip(2 * (t[:, None] - arrivals) / pulse_samples, -1, 1)) @ heights

    anti_alias = random.choice(list(ANTI_ALIAS), p=[1 / 2, 1 / 6, 1 / 6, 1 / 6])
    size = random.choice([-1, 1]) * _length(random, 50, 900)
    return size * _sampled(load, 110, anti_alias, random)


def backgrounds(seed, samples=60_000):
    """For each name, a record and the places in it at which a load may be added."""
    random, anywhere = np.random.default_rng(seed), np.arange(300, samples - 900)
    still = {"noise_microstrain": 0, "drift_microstrain": 0, "offset_microstrain": 0}
    in_passage = anywhere[simulated("road", seed, samples, **still)[anywhere] > 20]
    return {
        "quiet": (random.normal(-900, 1, samples), anywhere),
        "noisy": (random.normal(-900, 4, samples), anywhere),
        "coarse": (random.normal(0, 0.5, samples).round(), anywhere),
        "in a passage": (simulated("road", seed, samples), in_passage),
    }


def loaded_with(load, background, random):
    """Twelve seconds of a background, with the load added after three."""
    record, places = background
    at = random.choice(places)
    signal = record[at - 300 : at + 900].copy()
    is_coarse = (signal == signal.round()).all()
    _add(signal, 290, load)
    return signal.round() if is_coarse else signal


def slow_spike(cutoff_hz, order, family="butter", size=8000.0):
    """One wild sample at 100 Hz, as it leaves a logger's own low-pass filter."""
    sections = filters.iirfilter(order, cutoff_hz, btype="low", ftype=family, fs=100, output="sos")
    return size * filters.sosfilt(sections, filters.unit_impulse(300))


def _repeated(shape, rest):
    return np.concatenate([np.zeros(rest), *[shape, np.zeros(rest)] * 5])


def textbook_signals(random):
    """(name, microstrain) of the signals that people try first."""
    index = np.arange(3000)
    shapes = {}
    for period in (4, 5, 8, 10, 20, 37.3, 100, 1000):
        shapes[f"sine of {period}"] = np.sin(2 * np.pi * index / period)
        shapes[f"raised sine of {period}"] = 1 - np.cos(2 * np.pi * index / period)
        shapes[f"triangle wave of {period}"] = np.abs(index / period % 1 - 0.5) * 2
    for rest in (1, 3, 10, 30, 200):
        for width in (5, 6, 9, 20, 50, 100, 400):
            name = f"of {width} every {rest}"
            shapes[f"half-sine {name}"] = _repeated(half_sine(width), rest)
            shapes[f"bell {name}"] = _repeated(half_sine(width) ** 2, rest)
            shapes[f"triangle {name}"] = _repeated(np.bartlett(width + 2), rest)
            cycle = np.sin(np.linspace(0, 2 * np.pi, 2 * width + 3))
            shapes[f"one cycle {name}"] = _repeated(cycle, rest)
            for hold in (5, 40, 300):
                ramp = np.linspace(0, 1, width)
                trapezoid = np.concatenate((ramp, np.ones(hold), ramp[::-1]))
                shapes[f"trapezoid held {hold} {name}"] = _repeated(trapezoid, rest)
    shapes["alternating"] = index % 2.0
    shapes["peaks and valleys"] = (-1.0) ** index * random.uniform(0.1, 1, len(index))
    shapes["peaks from zero"] = index % 2 * random.uniform(0.1, 1, len(index))
    shapes["white noise"] = random.normal(0, 0.3, len(index))
    shapes["random walk"] = random.normal(0, 0.02, len(index)).cumsum()
    for name, shape in shapes.items():
        for height in (30, 200, -700, 1500):
            for baseline in (0, -1500):
                signal = baseline + height * shape
                yield f"{name}, {height} on {baseline}", signal
                yield f"{name}, {height} on {baseline}, rounded", signal.round()
