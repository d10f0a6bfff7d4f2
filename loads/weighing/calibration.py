"""Find the gauges' lines from passages of a known vehicle.

Given each passage's speed, the lines follow by least squares. The speed is the hard part: at a
high enough one the vehicle is a single load, and a line as long as the record fits it exactly. So
the lines' length is chosen by Bayes's evidence, which charges a line for each bend that it needs.
That length sets every speed, since a passage lasts while the vehicle covers it and its own length.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from spanlife.damage.checks import Floats
from spanlife.loads.lines import Lines
from spanlife.loads.vehicles import Vehicle
from spanlife.loads.weighing import fitting
from spanlife.loads.weighing.finding import Event
from spanlife.loads.weighing.speed import FASTEST_M_S, SLOWEST_M_S
from spanlife.loads.weighing.track import Track

_KNOTS, _FINE_KNOTS = 48, 120
_ROWS_PER_AXLE, _FEWEST_ROWS, _MOST_ROWS = 30, 150, 3000
_TAIL = 3e-5
_MARGIN = 0.25
"""Of the lines' length, at each end, for what lies outside the time that is plainly loaded."""
_LEAST_MISFIT = 0.1
"""Of the stress. Vibration and bounce are not white noise, so a closer fit is no evidence."""
SHORTEST_TRAIN_M = 25.0
_LORRY_TRIED_TO_M_S = 45.0
"""A little past the fastest lorry, so that too high a speed shows, and is warned of."""
_STIFFNESSES = np.geomspace(1e-9, 1e3, 37)


@dataclass(frozen=True)
class Run:
    """One passage of the known vehicle."""

    event: Event
    direction: int
    speed_m_s: float
    enters_s: float
    """When the first axle comes on to the lines."""

    def places_m(self, vehicle: Vehicle, length_m: float, times_s: Floats) -> Floats:
        """A row for each axle."""
        along_m = self.speed_m_s * (times_s - self.enters_s) - vehicle.position_m[:, None]
        return along_m if self.direction == 1 else length_m - along_m


class Calibration(NamedTuple):
    lines: Lines
    vehicle: Vehicle
    runs: list[Run]
    rival_speed_m_s: float | None
    """Another speed of the first passage that is nearly as likely, if there is one."""

    def fitted_mpa(self, run: Run) -> Floats:
        places_m = run.places_m(self.vehicle, self.lines.length_m, run.event.times_s)
        return np.asarray(self.vehicle.load_kn @ self.lines.at(places_m))

    def residual(self, run: Run) -> float:
        """The misfit's root mean square, as a share of the stress's."""
        measured = run.event.stress_mpa
        return float(np.linalg.norm(measured - self.fitted_mpa(run)) / np.linalg.norm(measured))


class _Problem(NamedTuple):
    vehicle: Vehicle
    names: Sequence[str]
    rows: list[tuple[Floats, Floats]]
    """Each passage's times and stress, as means over a few samples."""


def calibrate_events(
    events: Sequence[Event], names: Sequence[str], vehicle: Vehicle, speed_m_s: float | None = None
) -> Calibration:
    """`speed_m_s` is that of the first passage, if it is known."""
    problem = _Problem(vehicle, names, [_thinned(event, vehicle) for event in events])
    loaded = [_loaded_s(*rows) for rows in problem.rows]
    directions = [_direction(rows, problem.rows[0]) for rows in problem.rows]

    def runs_for(length_m: float) -> list[Run]:
        speeds = [(length_m / (1 + 2 * _MARGIN) + vehicle.length_m) / (b - a) for a, b in loaded]
        lead_m = length_m * _MARGIN / (1 + 2 * _MARGIN)
        return [
            Run(event, direction, speed, start_s - lead_m / speed)
            for event, direction, speed, (start_s, _) in zip(
                events, directions, speeds, loaded, strict=True
            )
        ]

    lasts_s = loaded[0][1] - loaded[0][0]
    lengths_m = (_speeds_to_try(vehicle, speed_m_s) * lasts_s - vehicle.length_m) * (
        1 + 2 * _MARGIN
    )
    if not len(lengths_m := lengths_m[(lengths_m >= 1) & (lengths_m <= 1000)]):
        raise ValueError(
            f"the first passage lasts {lasts_s:.3g} s, which does not suit a vehicle of "
            f"{vehicle.length_m:.3g} m at {'that' if speed_m_s else 'any'} speed. Check the rate"
        )
    # Passages in the other direction line up with these only once the lines are roughly known.
    along = [at for at, direction in enumerate(directions) if direction == 1]
    first = problem._replace(rows=[problem.rows[at] for at in along])
    tries = ([runs_for(one)[at] for at in along] for one in lengths_m)
    costs = np.array([_solve(first, *one, _KNOTS)[0] for one in zip(tries, lengths_m, strict=True)])
    length_m = float(lengths_m[costs.argmin()])
    runs = runs_for(length_m)
    rivals = [runs_for(one)[0].speed_m_s for one in lengths_m[costs < costs.min() + 3]]
    rival = next((one for one in rivals if abs(np.log(one / runs[0].speed_m_s)) > 0.12), None)
    for _ in range(4 if runs[1:] else 1):
        lines = _solve(problem, runs, length_m, _KNOTS)[1]
        if runs[1:]:
            runs = [_aligned(run, lines, vehicle, may_turn=bool(at)) for at, run in enumerate(runs)]
        scale = speed_m_s / runs[0].speed_m_s if speed_m_s else _best_scale(problem, runs, length_m)
        runs, length_m = _scaled(runs, length_m, vehicle, scale)
    problem = problem._replace(rows=[_thinned(event, vehicle, 3) for event in events])
    return Calibration(_solve(problem, runs, length_m, _FINE_KNOTS)[1], vehicle, runs, rival)


def _speeds_to_try(vehicle: Vehicle, known_m_s: float | None) -> Floats:
    if known_m_s:
        return np.array([known_m_s])
    if vehicle.length_m < 1:
        raise ValueError("one axle cannot show its own speed: give that too")
    fastest_m_s = FASTEST_M_S if vehicle.length_m > SHORTEST_TRAIN_M else _LORRY_TRIED_TO_M_S
    return np.geomspace(SLOWEST_M_S, fastest_m_s, 110)


def _thinned(event: Event, vehicle: Vehicle, finer: int = 1) -> tuple[Floats, Floats]:
    wanted = finer * min(max(_ROWS_PER_AXLE * len(vehicle.load_kn), _FEWEST_ROWS), _MOST_ROWS)
    return fitting.in_means(event.times_s, event.stress_mpa, len(event.times_s) // wanted)


def _loaded_s(times_s: Floats, stress_mpa: Floats) -> tuple[float, float]:
    """From when to when. By fourth powers, so that ringing and noise count for nothing."""
    growth = np.cumsum((stress_mpa**2).sum(axis=0) ** 2)
    first, last = np.interp([_TAIL, 1 - _TAIL], growth / growth[-1], times_s)
    return float(first), float(last)


def _direction(rows: tuple[Floats, Floats], first: tuple[Floats, Floats]) -> int:
    """By the order in which the gauges are loaded."""
    own, other = (
        (stress**2) @ times / ((stress**2).sum(axis=1) + 1e-30) for times, stress in (rows, first)
    )
    weights = (first[1] ** 2).sum(axis=1)
    own, other = (one - one @ weights / weights.sum() for one in (own, other))
    return -1 if weights @ (own * other) < -1e-6 * weights.sum() else 1


def _solve(
    problem: _Problem, runs: Sequence[Run], length_m: float, knots: int
) -> tuple[float, Lines]:
    """The negative logarithm of the evidence, and the likeliest lines. They end at zero."""
    vehicle, normal = problem.vehicle, np.zeros((knots - 1, knots - 1))
    right, squares, count = np.zeros((knots - 1, len(problem.names))), 0.0, 0
    for run, (times_s, stress_mpa) in zip(runs, problem.rows, strict=True):
        at = np.clip(run.places_m(vehicle, length_m, times_s) / length_m, 0, 1) * knots
        node = np.minimum(at.astype(np.intp), knots - 1)
        shares = np.array([node + 1 - at, at - node]) * vehicle.load_kn[:, None] / vehicle.gross_kn
        rows = np.broadcast_to(np.arange(len(times_s)), shares.shape)
        cells = rows.ravel(), np.array([node, node + 1]).ravel()
        at_knots = sparse.coo_array((shares.ravel(), cells), (len(times_s), knots + 1))
        design = at_knots.toarray()[:, 1:-1]
        normal, right = normal + design.T @ design, right + design.T @ stress_mpa.T
        squares, count = squares + float((stress_mpa**2).sum()), count + stress_mpa.size
    bends = np.diff(np.eye(knots + 1), 2, axis=0)[:, 1:-1]
    sizes, shapes = linalg.eigh(normal, bends.T @ bends)
    sizes, along = np.maximum(sizes, 0), shapes.T @ right
    stiffnesses = _STIFFNESSES[:, None] * normal.trace()
    misfits = np.maximum(squares - (1 / (sizes + stiffnesses)) @ (along**2).sum(axis=1), 0)
    # The last lines may be as sharp as the readings allow.
    least = _LEAST_MISFIT**2 if knots == _KNOTS else 1e-8
    variances = np.maximum(misfits, least * squares) / count
    costs = misfits / variances + count * np.log(variances)
    costs = (costs + len(problem.names) * np.log1p(sizes / stiffnesses).sum(axis=1)) / 2
    values = shapes @ (along / (sizes + stiffnesses[costs.argmin()])[:, None]) / vehicle.gross_kn
    lines = dict(zip(problem.names, np.pad(values.T, ((0, 0), (1, 1))), strict=True))
    return float(costs.min()), Lines(np.linspace(0, length_m, knots + 1), lines)


def _scaled(
    runs: Sequence[Run], length_m: float, vehicle: Vehicle, scale: float
) -> tuple[list[Run], float]:
    """With every speed multiplied, and each passage lasting as long as before."""
    faster = [replace(run, speed_m_s=run.speed_m_s * scale) for run in runs]
    return faster, max(scale * (length_m + vehicle.length_m) - vehicle.length_m, 0.5)


def _best_scale(problem: _Problem, runs: Sequence[Run], length_m: float) -> float:
    def cost(scale: float) -> float:
        return _solve(problem, *_scaled(runs, length_m, problem.vehicle, scale), _KNOTS)[0]

    near = min(np.geomspace(0.85, 1 / 0.85, 23), key=cost)
    return float(
        optimize.minimize_scalar(
            cost, bounds=(near / 1.015, near * 1.015), options={"xatol": 2e-4}
        ).x
    )


def _aligned(run: Run, lines: Lines, vehicle: Vehicle, *, may_turn: bool) -> Run:
    """With the speed and the moment at which these lines fit it best."""
    found, event = [], run.event
    for direction in (run.direction, -run.direction)[: 1 + may_turn]:
        fit = fitting.steady(
            event.times_s, event.stress_mpa, Track(lines, 0, direction), run.speed_m_s
        )
        behind_m = vehicle.position_m + run.speed_m_s * (run.enters_s - fit.lasts_s / 2)
        fit = replace(fit, loads_kn=vehicle.load_kn, behind_m=behind_m).refined(
            30, fixed_axles=True
        )
        speed_m_s = 2 * float(fit.travel[0]) / fit.lasts_s
        enters_s = fit.lasts_s / 2 + float(fit.behind_m[0]) / speed_m_s
        cost = fit.squares * (1 if direction == run.direction else 1.2)
        found.append((cost, Run(event, direction, speed_m_s, enters_s)))
    return min(found, key=lambda one: one[0])[1]
