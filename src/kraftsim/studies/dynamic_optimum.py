"""The best run: collocation finds it, and the integrator has the last word."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kraftsim.core.errors import InputError, SolveError, listing
from kraftsim.core.result import Array
from kraftsim.core.system import BUILD_LOCK
from kraftsim.solvers.collocation import adapted_mesh, even_mesh, given_on, interpolate, radau_times
from kraftsim.solvers.integrate import Accuracy
from kraftsim.solvers.nlp import NlpSolution
from kraftsim.solvers.outcome import make_result
from kraftsim.solvers.run import Run, prepare
from kraftsim.studies.objective import DURATION, EXTREMES
from kraftsim.studies.optimum import Optimum, Standing
from kraftsim.studies.problem import Limit, Study
from kraftsim.studies.program import Hold, Rows, size_of
from kraftsim.studies.steady_optimum import passed_bounds
from kraftsim.studies.transcription import (
    QUADRATURE,
    Plan,
    Transcription,
    planned_run,
    snapped_times,
    starts_steady,
)

# Relative disagreements between collocation and the integrator: what is sought while a program is small,
# what is sought of a large one, and what is reported.
_FINE, _COARSE, _REPORTED = 1e-5, 5e-4, 1e-3
_SMALL, _MOST_UNKNOWNS, _MOST_MESHES = 4000, 80_000, 6
# The share of its size by which the integrated run may pass a limit.
_OVERSHOOT = 1e-6


def _divided(shares: Array, parts: Rows) -> Array:
    pieces = (np.linspace(a, b, n + 1)[1:] for (a, b), n in zip(pairwise(shares), parts, strict=True))
    return np.concatenate([shares[:1], *pieces])


def _at_nodes(run: Run, mesh: Array) -> tuple[Array, Array]:
    """The integrated points at the start and the Radau times of a mesh, and those at its edges.

    Where an input jumps, the first have the old value and the second the new.
    """
    dae, points = run.dae, run.integrate(np.append(mesh[0], radau_times(mesh)))
    edges = points[::3].copy()
    jumps = 3 * np.flatnonzero(np.isin(mesh, run.schedule.breaks(mesh[0], np.inf)))
    points[jumps, dae.nw :] = given_on(run.schedule, run.start[dae.nw : -1], mesh)[jumps - 1]
    for row in jumps if dae.nz else ():
        points[row] = dae.consistent(points[row], run.sizes)
    return points, edges


class Replay:
    """A solution, run again through the integrator and looked at in more places than the program saw."""

    def __init__(self, transcription: Transcription, found: NlpSolution) -> None:
        self.transcription, self.found, study = transcription, found, transcription.study
        self.plan, count = transcription.plan(found), len(transcription.shares) - 1
        self.run = run = planned_run(study, self.plan, starts_steady(transcription.run))
        self._parts = parts = max(2, -(-120 // count))
        self.times = snapped_times(
            run, _divided(transcription.shares, np.full(count, parts)), self.plan.duration
        )
        self.nodes, self.edges = _at_nodes(run, self.times)
        # The ends of the run come first and last, as the objective expects.
        both = np.vstack([self.edges[:-1], self.nodes[1:]])
        table = run.dae.outputs(study.watched).rows(both).T
        self.values = {DURATION: np.full(len(both), self.plan.duration)}
        self.values |= dict(zip(study.watched, table, strict=True))
        self.weights = np.append(np.zeros(count * parts), np.outer(np.diff(self.times), QUADRATURE))

    def _by_element(self, name: str) -> Array:
        """A row of values for each element of the program's mesh."""
        count = len(self.transcription.shares) - 1
        edges, nodes = np.split(self.values[name], [count * self._parts])
        return np.hstack([edges.reshape(count, -1), nodes.reshape(count, -1)])

    def _size(self, limit: Limit) -> float:
        values = self.values[limit.name]
        if limit.kind == "end":
            return size_of(values[-1], 1e-1 * np.ptp(values))
        return size_of(np.ptp(values), 1e-2 * values)

    def _holds(self) -> list[Hold]:
        holds = self.transcription.program.holds
        return [
            hold
            for hold in holds
            if hold.limit in self.transcription.study.limits and hold.limit.kind != "specification"
        ]

    def excess(self, limit: Limit) -> tuple[Array, Array]:
        """How far the run is under and over a limit, in each element or at the end."""
        values = (
            self.values[limit.name][np.newaxis, -1:] if limit.kind == "end" else self._by_element(limit.name)
        )
        return limit.lower - values.min(axis=1), values.max(axis=1) - limit.upper

    def overshoots(self) -> dict[Limit, Array]:
        """The excess over each limit, as a share of its size."""
        return {h.limit: np.maximum(*self.excess(h.limit)) / self._size(h.limit) for h in self._holds()}

    def disagreement(self) -> tuple[float, str]:
        """The largest relative difference from the collocation, and what it is in."""
        transcription, found, dae = self.transcription, self.found, self.run.dae
        program, objective = transcription.program, transcription.study.objective
        parts = list(objective.parts(self.values, self.weights).values())
        ranges = [t.price * np.ptp(self.values[t.name]) for t in objective.terms if t.measure == "end"]
        claimed = objective.sign * found.objective * program.objective_scale
        # An extreme falls between two points, so it converges more slowly than an end or an integral.
        slow = 0.02 if any(term.measure in EXTREMES for term in objective.terms) else 1.0
        size = size_of(parts, 0.1 * np.array(ranges), 1e-2 * program.objective_scale)
        errors = {"the objective": slow * abs(sum(parts) - claimed) / size}
        if dae.nx:
            integrated = self.edges[self._parts :: self._parts, : dae.nx]
            collocated = transcription.unknowns.at(found)[: dae.nx, 2::3].T
            sizes = np.abs(self.edges[:, : dae.nx]).max(axis=0) + 1e-3 * self.run.sizes.scale[: dae.nx]
            states = (np.abs(collocated - integrated) / sizes).max(axis=0)
            errors[dae.states[int(np.argmax(states))]] = 0.02 * states.max()
        for hold in self._holds():
            limit, size = hold.limit, self._size(hold.limit)
            if (
                np.maximum(*self.excess(limit)).max() < -1e-2 * size
                and np.abs(hold.multipliers(found)).sum() < 1e-6
            ):
                continue
            if hold.elements is None:
                error = abs(self.values[limit.name][-1] - hold.values(found)[0])
            else:
                ends = self._by_element(limit.name)[:, -1]
                error = 0.1 * np.abs(ends - hold.values(found)[-3 * len(ends) :][2::3]).max()
                if limit.lower < limit.upper:
                    error = max(error, 0.02 * np.maximum(*self.excess(limit)).max())
            errors[limit.subject] = error / size
        worst = max(errors, key=errors.__getitem__)
        return float(errors[worst]), worst

    def tighten(self) -> None:
        """Move the program's limits by what the integrated run passes them by."""
        program = self.transcription.program
        for hold in self._holds():
            lower, upper, limit = program.lower[hold.place], program.upper[hold.place], hold.limit
            seen = hold.values(self.found)
            if hold.elements is None:
                bias = self.values[limit.name][-1] - seen[0]
                lower[hold.rows], upper[hold.rows] = (
                    np.array([limit.lower, limit.upper]) - bias
                ) / hold.scale
                continue
            for sign, bounds, excess in zip((-1, 1), (lower, upper), self.excess(limit), strict=True):
                for element in np.flatnonzero(excess > 0.1 * _OVERSHOOT * self._size(limit)):
                    inside = hold.elements == element
                    moved = sign * ((sign * seen[inside]).max() - excess[element]) / hold.scale
                    if limit.lower < moved * hold.scale < limit.upper:
                        bounds[hold.rows[inside]] = moved

    def standings(self) -> list[Standing]:
        """The program's account of the limits, with the values that the integrated run reaches."""
        rows = self.transcription.program.standings(self.found, self.times[:: self._parts])
        held = [hold.limit for hold in self._holds()]
        for k, row in enumerate(rows):
            if row.limit in held:
                values = self.values[row.limit.name][-1 if row.limit.kind == "end" else 0 :]
                rows[k] = replace(row, reached=float(values.min() if row.side == "lower" else values.max()))
        return rows


def _adapted(run: Run, shares: Array, duration: float, tolerance: float) -> Array:
    """The mesh, divided until it can follow a run; less finely if the program would grow too large."""
    mesh, loose = snapped_times(run, shares, duration), Accuracy(1e-6, 1e-9, run.accuracy.floor)
    while run.dae.nx and tolerance < 1:
        finer = adapted_mesh(run.dae, run.start, run.schedule, mesh, run.sizes, loose, tolerance)
        if 3 * len(finer) * run.dae.nw <= _MOST_UNKNOWNS / 2:
            return np.interp(finer, mesh, shares)
        tolerance *= 5
    return shares


def _first_mesh(study: Study, run: Run, duration: float) -> Array:
    first = run.system.start_time()
    breaks = (run.schedule.breaks(first, first + duration) - first) / duration
    count = study.intervals if any(d.shape != "constant" for d in study.decisions) else 1
    shares = even_mesh(0.0, 1.0, breaks[breaks < 1 - 1e-9], count)
    return _divided(shares, np.ceil(np.diff(shares) * 12 - 1e-6).clip(1).astype(int))


def _first_guess(study: Study, run: Run, plan: Plan, tolerance: float) -> tuple[Array, Array]:
    """A mesh and the points on it: from a simulation or, if that fails, from the start held still."""
    shares = _first_mesh(study, run, plan.duration)
    try:
        adapted = _adapted(run, shares, plan.duration, tolerance)
        return adapted, _at_nodes(run, snapped_times(run, adapted, plan.duration))[0]
    except SolveError:
        points = np.tile(run.start, (3 * len(shares) - 2, 1))
        mesh = snapped_times(run, shares, plan.duration)
        points[1:, run.dae.nw :] = given_on(run.schedule, run.start[run.dae.nw : -1], mesh)
        return shares, points


def _carried_over(
    transcription: Transcription, found: NlpSolution, run: Run, shares: Array, duration: float
) -> Array:
    """A solution as the guess on a finer mesh."""
    solved, dae = transcription.unknowns.at(found).T, run.dae
    first = np.append(run.start[: dae.nx], solved[0, dae.nx :])
    unknowns = interpolate(transcription.shares, first, solved, radau_times(shares))
    given = given_on(run.schedule, run.start[dae.nw : -1], snapped_times(run, shares, duration))
    return np.vstack(
        [
            np.append(first, run.schedule.at(run.start[dae.nw : -1], np.array([run.system.start_time()]))),
            np.hstack([unknowns, given]),
        ]
    )


def _finer(replay: Replay, tolerance: float) -> Array:
    shares = replay.transcription.shares
    parts = np.ones(len(shares) - 1, dtype=int)
    for limit, overshoot in replay.overshoots().items():
        if limit.kind != "end":
            parts[overshoot > 10 * _FINE] = 3
    finer = _adapted(replay.run, _divided(shares, parts), replay.plan.duration, tolerance)
    return (
        finer
        if len(finer) > 1.1 * len(shares) or parts.max() > 1
        else _divided(finer, np.full(len(finer) - 1, 2))
    )


def _within_limits(replay: Replay) -> Replay:
    """The solution with the last small excesses over the limits taken out."""

    def worst(trial: Replay) -> float:
        return max((float(overshoot.max()) for overshoot in trial.overshoots().values()), default=0.0)

    best = replay
    for _ in range(4):
        if worst(best) <= _OVERSHOOT:
            break
        replay.tighten()
        if (found := replay.transcription.program.again(replay.found)) is None:
            break
        replay = Replay(replay.transcription, found)
        best = min(best, replay, key=worst)
    return best


def _outcome(replay: Replay) -> Optimum:
    study, plan, elements = replay.transcription.study, replay.plan, len(replay.transcription.shares) - 1
    error, subject = replay.disagreement()
    warnings = [
        f"The optimum is uncertain: on {elements} elements, collocation and the integrator still disagree on "
        f"{subject}. The values are the integrator's. Shorten the run, or narrow the decisions."
    ] * (error > _REPORTED)
    standings = replay.standings()
    passed = [limit for limit, overshoot in replay.overshoots().items() if overshoot.max() > 100 * _OVERSHOOT]
    warnings += [
        f"In the integrated run, {row.limit.stated(row.side)} is not quite met: it reaches "
        f"{row.limit.amount(row.reached)}. Give more intervals."
        for row in standings
        if row.limit in passed and not row.limit.lower <= row.reached <= row.limit.upper
    ]
    result = make_result(replay.run.system, replay.run.dae, replay.edges, replay.times, warnings)
    edges = snapped_times(replay.run, np.linspace(0, 1, study.intervals + 1), plan.duration)
    constants = {d.name: float(plan.values[d.name][0]) for d in study.decisions if d.shape == "constant"}
    optimum = Optimum.of(study, result, constants, replay.values, replay.weights, standings)
    for decision in study.decisions:
        if decision.shape != "constant":
            values = plan.values[decision.name]
            at_edges = np.append(values, values[-1])[: len(edges)]
            optimum.summary.profiles[decision.name] = (decision.shape, edges.tolist(), at_edges.tolist())
    optimum.summary.duration, optimum.summary.elements = plan.duration, elements
    optimum.summary.disagreement = error
    return optimum


def best_run(study: Study, guess: Mapping[str, float]) -> Optimum:
    assert study.duration is not None
    counts = {"constant": 1, "steps": study.intervals, "linear": study.intervals + 1}
    values = {d.name: np.full(counts[d.shape], guess[d.name]) for d in study.decisions}
    plan = Plan(values, guess[study.duration.name])
    idle = prepare(study.system, study.inputs, study.start) if study.system.formulation().declared else None
    steady = bool(study.system.freed) if idle is None else starts_steady(idle)
    run, tolerance = planned_run(study, plan, steady), 1e-2
    given = {i for i, s in run.schedule.signals.items() if s.times[-1] > run.system.start_time()}
    if study.duration.range.lower < study.duration.range.upper and given:
        raise InputError(
            f"The duration cannot be free while {listing(run.dae.parameters[i] for i in given)} follows a "
            "schedule. Fix the duration, or make that input a decision."
        )
    shares, points = _first_guess(study, run, plan, tolerance)
    best: Replay | None = None
    for _ in range(_MOST_MESHES):
        with BUILD_LOCK:
            transcription = Transcription(study, run, plan, shares, points)
        try:
            found = transcription.program.solve()
        except SolveError:
            if best is None or best.disagreement()[0] > _REPORTED:
                raise
            break
        plan = transcription.plan(found)
        try:
            best = Replay(transcription, found)
        except SolveError as error:
            failure = error
            run, finer = planned_run(study, plan, steady), _divided(shares, np.full(len(shares) - 1, 2))
        else:
            passed = passed_bounds(study, best.run.dae, best.nodes)
            sought = _FINE if points[:, : run.dae.nw].size < _SMALL else _COARSE
            agreed = best.disagreement()[0] <= sought
            if agreed and not passed:
                break
            study, run, tolerance = study.with_limits(passed), best.run, tolerance / (1 if agreed else 5)
            finer = shares if agreed else _finer(best, tolerance)
        if 3 * len(finer) * run.dae.nw > _MOST_UNKNOWNS and len(finer) > len(shares):
            break
        shares, points = finer, _carried_over(transcription, found, run, finer, plan.duration)
    if best is None:
        raise SolveError(f"The integrator cannot follow the optimum that collocation found. {failure}")
    return _outcome(_within_limits(best))
