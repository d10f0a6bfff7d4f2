"""Fit axles to one event, from a guess of its speed.

Loads are first sought on a grid, with no axles assumed. Each cluster of them becomes an axle. The
axles' loads and places, and the vehicle's travel over time, are then fitted together.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import polynomial

from spanlife.damage.checks import Floats
from spanlife.loads.weighing import kernels, speed
from spanlife.loads.weighing.speed import Guess
from spanlife.loads.weighing.track import Track

_NEAREST_AXLES_M = 0.9
_LEAST_LOAD = 0.15
"""Of a usual axle of the vehicle. A smaller one is the bridge's vibration."""
_GROUP_M, _GROUP_SCATTER = 2.1, 0.1
"""Axles that are nearer share a suspension, and so carry about the same load."""
_TIE, _ALIKE = 0.02, 0.55
"""The weight of that belief, and the most by which such axles differ, as a share of their sum."""
_NEEDED = 0.5
"""A light axle stays only if the fit would be this much worse around it with none there."""
_HEAVY_KN, _PAIR_M = 180.0, 1.3
_MOST_NODES = 40_000
_LONGEST_STEADY_M = 35.0
"""A longer vehicle may change its speed as it crosses."""
_M_PER_TERM, _MOST_TERMS = 150.0, 6


@dataclass(frozen=True)
class Fit:
    track: Track
    times_s: Floats
    stress_mpa: Floats
    """As measured, in means over a few samples."""
    loads_kn: Floats
    behind_m: Floats
    travel: Floats
    """The front's travel as a polynomial with no constant, in a time that runs from −1 to 1."""
    lasts_s: float
    squares: float = np.inf

    def powers(self, times_s: Floats) -> Floats:
        time = 2 * times_s[:, None] / self.lasts_s - 1
        return np.asarray(time ** np.arange(1, len(self.travel) + 1))

    def speed_m_s(self, times_s: Floats) -> Floats:
        slope = polynomial.polyder(np.append(0, self.travel))
        return np.asarray(
            polynomial.polyval(2 * times_s / self.lasts_s - 1, slope) * 2 / self.lasts_s
        )

    def axle_times_s(self) -> Floats:
        """When each passes the middle of the lines."""
        travel_m = self.powers(self.times_s) @ self.travel
        return np.interp(self.behind_m + self.track.centre_m, travel_m, self.times_s)

    def model_mpa(self, times_s: Floats) -> Floats:
        empty = np.zeros((len(self.track.lines), len(times_s)))
        return self._linearised(self.powers(times_s), empty, False)[0]

    @property
    def score(self) -> float:
        """Lower is better. An axle more must earn its place."""
        floor = 1e-4 * float((self.stress_mpa**2).sum())
        return float(np.log(self.squares + floor) + 1.5 * np.log(len(self.loads_kn)))

    def refined(self, most_steps: int = 12, *, fixed_axles: bool = False) -> Self:
        """By Levenberg and Marquardt's steps. With fixed axles, they only move as one."""
        fit, damping, powers = self, 1e-4, self.powers(self.times_s)
        axles = len(self.loads_kn)
        free = np.eye(2 * axles + len(self.travel))
        if fixed_axles:
            free = np.column_stack((free[:, axles : 2 * axles].sum(axis=1), free[:, 2 * axles :]))
        best, least, ties = self, np.inf, self._ties()
        for step in range(most_steps + 1):
            model, new_normal, new_right = fit._linearised(powers, self.stress_mpa, True)
            squares = float(((self.stress_mpa - model) ** 2).sum())
            if not step:
                ties *= self._local(squares) * _TIE
            if (cost := squares + float(fit.loads_kn @ ties @ fit.loads_kn)) < least:
                best, damping = replace(fit, squares=squares), damping / 5
                normal, right = new_normal, new_right
                normal[:axles, :axles] += ties
                right[:axles] -= ties @ fit.loads_kn
                if fixed_axles:
                    normal, right = free.T @ normal @ free, free.T @ right
                if cost > 0.998 * least:
                    break
                least = cost
            elif (damping := damping * 30) > 100:
                break
            change = np.linalg.solve(normal + np.diag(damping * normal.diagonal() + 1e-9), right)
            moved = best._unknowns + (free @ change if fixed_axles else change)
            loads_kn, behind_m = np.maximum(moved[:axles], 0), moved[axles : 2 * axles]
            fit = replace(best, loads_kn=loads_kn, behind_m=behind_m, travel=moved[2 * axles :])
        return best

    def needless(self) -> "np.typing.NDArray[np.bool_]":
        """Light axles without which the others would fit nearly as well. No two are adjacent."""
        normal = self._linearised(self.powers(self.times_s), self.stress_mpa, True)[1]
        spread = np.linalg.inv(normal + np.diag(1e-6 * normal.diagonal() + 1e-9)).diagonal()
        loads_kn = np.pad(self.loads_kn, 1)
        share = self.loads_kn / np.maximum(np.maximum(loads_kn[:-2], loads_kn[2:]), 1e-9)
        worse = self.loads_kn**2 / spread[: len(share)]
        share = np.where((share < 0.35) & (worse < _NEEDED * self._local(self.squares)), share, 1)
        beside = np.pad(share, 1, constant_values=1)
        return np.asarray((share < beside[:-2]) & (share <= beside[2:]))

    def _local(self, squares: float) -> float:
        """The part of a misfit that falls in the time of one axle's crossing."""
        return squares * self.track.width_m / (self.track.width_m + float(np.ptp(self.behind_m)))

    def _ties(self) -> Floats:
        """A quadratic form of the loads: their differences within groups, over the usual one."""
        sums_kn = self.loads_kn[1:] + self.loads_kn[:-1] + 1e-9
        is_alike = np.abs(np.diff(self.loads_kn)) < _ALIKE * sums_kn
        weights = ((np.diff(self.behind_m) < _GROUP_M) & is_alike) / (_GROUP_SCATTER * sums_kn / 2)
        rows = np.diff(np.eye(len(self.loads_kn)), axis=0) * weights[:, None]
        return np.asarray(rows.T @ rows)

    def without_gauge(self, gauge: int) -> Self:
        """With the loads that the other gauges alone give to these axles."""
        others = np.arange(len(self.stress_mpa)) != gauge
        lines, stress_mpa = self.track.lines[others], self.stress_mpa[others]
        powers, axles = self.powers(self.times_s), len(self.loads_kn)
        _, normal, right = kernels.linearise(
            lines, self.track.step_m, powers, stress_mpa, self._unknowns, True
        )
        own = normal[:axles, :axles]
        change = np.linalg.solve(own + np.diag(1e-6 * own.diagonal() + 1e-12), right[:axles])
        return replace(self, loads_kn=np.maximum(self.loads_kn + change, 0))

    @property
    def _unknowns(self) -> Floats:
        return np.concatenate((self.loads_kn, self.behind_m, self.travel))

    def _linearised(
        self, powers: Floats, stress_mpa: Floats, with_slopes: bool
    ) -> tuple[Floats, Floats, Floats]:
        track = self.track
        found: tuple[Floats, Floats, Floats] = kernels.linearise(
            track.lines, track.step_m, powers, stress_mpa, self._unknowns, with_slopes
        )
        return found


def in_means(times_s: Floats, stress_mpa: Floats, each: int) -> tuple[Floats, Floats]:
    """Over `each` samples at a time."""
    rows = len(times_s) // (each := max(each, 1)) * each
    means_mpa = stress_mpa[:, :rows].reshape(len(stress_mpa), -1, each).mean(axis=2)
    return times_s[:rows].reshape(-1, each).mean(axis=1), means_mpa


def steady(times_s: Floats, stress_mpa: Floats, track: Track, speed_m_s: float) -> Fit:
    """With no axles yet."""
    lasts_s, none = float(times_s[-1]), np.zeros(0)
    each = min(int(track.grid_m / 2 / speed_m_s * len(times_s) / lasts_s), len(times_s) // 8)
    travel = np.array([speed_m_s * lasts_s / 2])
    return Fit(track, *in_means(times_s, stress_mpa, each), none, none, travel, lasts_s)


def fit_axles(times_s: Floats, stress_mpa: Floats, guess: Guess) -> Fit | None:
    """None if no load at all explains the readings."""
    fit, track = steady(times_s, stress_mpa, guess.track, guess.speed_m_s), guess.track
    length_m = guess.speed_m_s * fit.lasts_s - 1.5 * track.width_m
    if (parts := min(int(length_m / (3 * max(track.width_m, 12))), 12)) >= 3:
        fit = _with_speeds(fit, speed.speeds_along(times_s, stress_mpa, guess, parts))
    best = None
    for _ in range(3):
        if not (found := _seek_axles(fit)):
            break
        was_m_s, length_m = fit.speed_m_s(fit.times_s), float(np.ptp(found.behind_m))
        if length_m > _LONGEST_STEADY_M:
            terms = max(min(2 + int(length_m / _M_PER_TERM), _MOST_TERMS), len(found.travel))
            found = replace(found, travel=np.pad(found.travel, (0, terms - len(found.travel))))
        fit = _tidied(found.refined())
        best = fit if best is None or fit.score < best.score else best
        # The clusters were sought at the earlier speed, so they hold only if that was near.
        if np.abs(fit.speed_m_s(fit.times_s) / was_m_s - 1).max() < 0.02:
            break
    if best and len(best.travel) == 1:
        braking = _tidied(replace(best, travel=np.append(best.travel, 0)).refined())
        best = braking if braking.score < best.score - 0.7 else best
    return best


def as_groups(fit: Fit) -> Fit:
    """Part each load that is too heavy for one axle into a pair, unless that fits far worse."""
    for _ in range(8):
        loads_kn, behind_m = fit.loads_kn.copy(), fit.behind_m.copy()
        at = int(loads_kn.argmax())
        if loads_kn[at] < _HEAVY_KN:
            break
        loads_kn[at], behind_m[at] = loads_kn[at] / 2, behind_m[at] + _PAIR_M / 2
        loads_kn = np.insert(loads_kn, at, loads_kn[at])
        behind_m = np.insert(behind_m, at, behind_m[at] - _PAIR_M)
        pair = replace(fit, loads_kn=loads_kn, behind_m=behind_m).refined(3, fixed_axles=True)
        if pair.squares > 2 * fit.squares or np.diff(behind_m).min() < 0.5:
            break
        fit = pair
    return fit


def _with_speeds(fit: Fit, speeds_m_s: Floats) -> Fit:
    times = np.linspace(-1, 1, len(speeds_m_s) + 2)[1:-1]
    slope = polynomial.polyfit(times, speeds_m_s, 1 + (len(times) >= 6)) * fit.lasts_s / 2
    changing = replace(fit, travel=np.asarray(polynomial.polyint(slope)[1:], np.float64))
    return changing if changing.speed_m_s(fit.times_s).min() > 0.3 * speeds_m_s.min() else fit


def _seek_axles(fit: Fit) -> Fit | None:
    lines, grid_m = fit.track.on_grid, fit.track.grid_m
    travel_m = fit.powers(fit.times_s) @ fit.travel
    if (np.diff(travel_m) <= 0).any() or not 4 < np.ptp(travel_m) / grid_m < _MOST_NODES:
        return None
    nodes_m, reach = np.arange(travel_m[0], travel_m[-1], grid_m), lines.shape[1]
    overlap, match = np.zeros(reach), np.zeros(len(nodes_m) + reach - 1)
    for line, row in zip(lines, fit.stress_mpa, strict=True):
        smooth = np.convolve(row, [0.25, 0.5, 0.25], "same")
        overlap += np.correlate(line, line, "full")[reach - 1 :]
        match += np.correlate(np.interp(nodes_m, travel_m, smooth), line, "full")
    least_gain = 1e-7 * match.max() ** 2 / overlap[0]
    loads_kn = kernels.loads_on_grid(overlap, match, least_gain, min(len(match) // 2, 2000))
    if not len(nodes := np.flatnonzero(loads_kn > 0)):
        return None
    behind_m = travel_m[0] + grid_m * (nodes - reach + 1)
    return _gathered(replace(fit, loads_kn=loads_kn[nodes], behind_m=behind_m), 0.7)


def _gathered(fit: Fit, strictness: float = 1.0) -> Fit:
    """With loads that are too near each other joined, and those that are too small dropped."""
    order = np.argsort(fit.behind_m)
    loads_kn, behind_m = list(fit.loads_kn[order] + 1e-9), list(fit.behind_m[order])
    nearest_m = max(strictness * _NEAREST_AXLES_M, 1.5 * fit.track.grid_m)
    while len(gaps_m := np.diff(behind_m)) and gaps_m[at := int(gaps_m.argmin())] < nearest_m:
        loads_kn[at] += (other_kn := loads_kn.pop(at + 1))
        behind_m[at] += (behind_m.pop(at + 1) - behind_m[at]) * other_kn / loads_kn[at]
    loads = np.array(loads_kn)
    kept = loads >= strictness * _LEAST_LOAD * min(loads @ loads / loads.sum(), 150)
    return replace(fit, loads_kn=loads[kept], behind_m=np.array(behind_m)[kept])


def _tidied(fit: Fit) -> Fit:
    while True:
        fewer = _gathered(fit)
        if len(fewer.loads_kn) == len(fit.loads_kn):
            if not (needless := fewer.needless()).any():
                return fewer
            fewer = replace(
                fewer, loads_kn=fewer.loads_kn[~needless], behind_m=fewer.behind_m[~needless]
            )
        fit = fewer.refined()
