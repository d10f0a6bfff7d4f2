"""Compile or load the Numba kernels of the live path, so that no real frame waits for them.

`python -m spanlife.service.warm_up` fills Numba's cache ahead of the first start.
"""

import subprocess
import sys

import numpy as np
from numba import njit

from spanlife.core.compiling import announce_compiling
from spanlife.core.frame import Frame
from spanlife.counting import count
from spanlife.damage import curve
from spanlife.damage.absolute import DeadLoadCurve
from spanlife.ingest.payloads import decode, encode_json
from spanlife.ingest.settings import SourceSettings
from spanlife.ledger.readings import accounts
from spanlife.monitor import screening
from spanlife.monitor.readings import likeness
from spanlife.monitor.record import absolute, stitching, summary
from spanlife.monitor.record.policy import CountingPolicy
from spanlife.monitor.record.summary import Total
from spanlife.monitor.running_totals import Ending, RunningTotals
from spanlife.monitor.settings import GaugeSettings, StressSettings
from spanlife.monitor.stress import filters, samples
from spanlife.monitor.stress.formula import StressFormula, build_formula
from spanlife.store import codec

_SIGNAL = np.sin(np.arange(600) / 50)


def warm_up() -> None:
    _probe()
    if not _probe.stats.cache_misses:
        _usual_frame()
    else:
        # Numba compiles on one thread, so a second process halves the wait.
        code = f"from {__package__}.warm_up import _rarer_paths; _rarer_paths()"
        with subprocess.Popen([sys.executable, "-P", "-c", code], stderr=subprocess.DEVNULL):
            _usual_frame()
    _rarer_paths()
    _filtered_and_compensated()


@njit(cache=True)
def _probe() -> None:
    """Misses the cache on the first start after an install."""


def _usual_frame() -> None:
    sent = Frame(("g",), _SIGNAL[np.newaxis], 10**18, 100.0)
    (frame,) = decode(encode_json(sent), SourceSettings())
    formula = build_formula(StressSettings(gauge="g"), {"g": GaugeSettings(unit="MPa")})
    _follow(frame, formula, policy := _policy())
    stitched = stitching.stitch(
        samples.pick(frame, ["g"]), [], formula, 0, 1.0, np.empty(0, np.int64)
    )
    stitched.overlaps[0].is_smooth_around(*[np.array([frame.t0_ns])] * 2)
    block = stitched.stretches[0]
    block.take(np.arange(1)).covers(frame.times_ns())
    summary.summarise(block, policy)


def _follow(frame: Frame, formula: StressFormula, policy: CountingPolicy) -> None:
    totals, readings = RunningTotals([(formula, policy)]), samples.pick(frame, formula.gauges)
    thermometer = samples.pick(frame, formula.gauges[-1:]).part(slice(-1, None))
    ending = Ending(readings, Total(), np.empty(0), None, thermometer)
    totals.restart(0, Total(), readings.period_ns, ending)
    totals.push(frame.moved(frame.length * readings.period_ns))


def _filtered_and_compensated() -> None:
    gauges = {"g": GaugeSettings(unit="microstrain"), "t": GaugeSettings(unit="degC", rate_hz=1)}
    temperature = {"gauge": "t", "microstrain_per_degc": 1}
    keys = {"gauge": "g", "lowpass_hz": 10, "temperature": temperature}
    formula = build_formula(StressSettings.model_validate(keys), gauges)
    frame = Frame(("g", "t"), np.array([_SIGNAL, _SIGNAL]), 10**18, 100.0)
    _follow(frame, formula, _policy())


def _policy() -> CountingPolicy:
    return CountingPolicy(curve("en1993:71").table.copy(), scale=1.0, gate_mpa=1.0)


def _absolute_stress() -> None:
    concrete = DeadLoadCurve.of(curve("jsce-concrete:30"), -6.0)
    absolute.fold(_SIGNAL + 1j * _SIGNAL, np.array([len(_SIGNAL)]), 1.0, concrete)


def _rarer_paths() -> None:
    count(_SIGNAL)  # The doubts use it.
    codec.warm_up()
    accounts.warm_up()
    likeness.warm_up()
    screening.warm_up()
    _absolute_stress()
    filters.apply_taps(_SIGNAL, filters.design_taps(100.0, 10.0))


if __name__ == "__main__":
    announce_compiling()
    warm_up()
