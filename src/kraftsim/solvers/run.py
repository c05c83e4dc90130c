"""A run that is ready to go: its equations, inputs and starting point."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kraftsim.core.errors import InputError, ModelError, SolveError, listing
from kraftsim.core.quantities import with_unit
from kraftsim.core.result import Array, Result
from kraftsim.core.storage import load_result
from kraftsim.core.system import System
from kraftsim.solvers.dae import Dae, compiled
from kraftsim.solvers.integrate import Accuracy, IntegrationFailure, integrate
from kraftsim.solvers.newton import Sizes
from kraftsim.solvers.schedule import Schedule, input_columns, signals_of
from kraftsim.solvers.specifications import specified_state
from kraftsim.solvers.steady import unphysical

Start = Mapping[str, object] | Result | str | os.PathLike[str] | None


@dataclass(frozen=True)
class Run:
    system: System
    dae: Dae
    schedule: Schedule
    #: The point from which the run begins, with the inputs as they were just before.
    start: Array
    sizes: Sizes
    accuracy: Accuracy
    #: The states, by position, whose starting values the caller gave.
    given: tuple[int, ...] = ()

    def integrate(self, times: Array, start: Array | None = None) -> Array:
        """A point for each of the rising `times`; the first is the time of `start`."""
        begin = self.start if start is None else start
        try:
            return integrate(self.dae, begin, self.schedule, times, self.sizes, self.accuracy)
        except IntegrationFailure as failure:
            raise SolveError(" ".join([*unphysical(self.dae, failure.point)[:2], str(failure)])) from None

    def end_of(self, until: Mapping[str, float], horizon: float) -> tuple[float, list[str]]:
        """When the first variable of `until` reaches its value; or the horizon, with a warning."""
        measure, wanted = self.dae.outputs(list(until)), np.array(list(until.values()))
        first = self.system.start_time()
        point, side = self.start, None
        # Each pass looks at a stretch of the run in 32 steps; one that holds the crossing is divided again.
        begin, end, stride = first, min(first + (horizon - first) / 8, horizon), (horizon - first) / 8
        while True:
            times = np.linspace(begin, end, 33)
            points = self.integrate(times, point)
            misses = measure.rows(points) - wanted
            side = np.sign(misses[0]) if side is None else side
            crossed = np.flatnonzero((misses * side <= 0).any(axis=1))
            if not len(crossed) and end >= horizon:
                reached = zip(until, misses[-1] + wanted, strict=True)
                return horizon, [
                    f"The run ended at {horizon:g} s with {name} at {with_unit(value, self.system.info[name].unit)}"
                    f", before it reached {until[name]:g}."
                    for name, value in reached
                ]
            if not len(crossed):
                begin, end, point = end, min(end + min(end - begin, stride), horizon), points[-1]
                continue
            k = int(crossed[0])
            if k == 0:
                return begin, []
            if times[k] - times[k - 1] <= 1e-4 * (times[k] - first):
                moved = misses[k] * side <= 0
                share = (misses[k - 1][moved] / (misses[k - 1] - misses[k])[moved]).min()
                return float(times[k - 1] + share * (times[k] - times[k - 1])), []
            begin, end, point = times[k - 1], times[k], points[k - 1]


def _given_states(system: System, dae: Dae, start: Start) -> tuple[dict[str, float], float]:
    """The states that `start` sets, and what the model's clock then reads."""
    if isinstance(start, str | os.PathLike):
        start = load_result(start)
    if isinstance(start, Result):
        if missing := [name for name in dae.states if name not in start]:
            raise InputError(
                f"The result to start from has no {listing(missing, 4)}, so it is of another model or mesh. "
                "Start from a result of this one, or give values."
            )
        return {name: start.values[name] for name in dae.states}, start.details.clock
    if start is not None and not isinstance(start, Mapping):
        raise InputError("start= takes a dict of states and values, a result, or the path of a saved result.")
    values: dict[str, float] = {}
    for pattern, value in (start or {}).items():
        states = [name for name in system.resolve(pattern) if dae.index.get(name, dae.nx) < dae.nx]
        if not states:
            near = [name for name in dae.states if name.split(".")[0] == pattern.split(".")[0]] or dae.states
            raise InputError(f"{pattern} is not a state, so it takes no start. States: {listing(near, 12)}.")
        values |= {name: system.value_of(name, value) for name in states}
    return values, system.start_time()


def starting_point(
    system: System, dae: Dae, p: Array, clock: float, given: Mapping[int, float], near: Array | None = None
) -> tuple[Array, Sizes]:
    """Where a run begins: at `given` states, by position, and otherwise as charged or at steady state."""
    declared = dae.formulation.declared
    open_states = [i for i in range(dae.nx) if i not in given]
    if system.targets or system.freed or (declared and open_states):
        point, sizes = specified_state(system, dae, p, clock, near=near)
    elif unset := [dae.states[i] for i in open_states if i not in dae.starts]:
        raise ModelError(
            f"{listing(unset)} has no value at the first time. Give it one in the model, or in start={{...}}."
        )
    else:
        point, sizes = dae.cold(p, clock)
    point[list(given)] = list(given.values())
    return point, sizes


def prepare(
    system: System, inputs: Any = None, start: Start = None, rtol: float = 1e-6, atol: float = 1e-9
) -> Run:
    """Read the inputs, and find the starting point."""
    columns = input_columns(inputs)
    system = system.with_inputs(columns)
    dae = compiled(system)
    states, clock = _given_states(system, dae, start)
    offset = clock - system.start_time()
    recipe = system.recipe()
    schedule = Schedule(
        {dae.index[name] - dae.nw: signal for name, signal in signals_of(system, columns).items()},
        [corner - offset for corner in recipe.breakpoints] if recipe else (),
        offset,
    )
    given = {dae.index[name]: value for name, value in states.items()}
    p = schedule.before(dae.vector(system.parameters()))
    point, sizes = starting_point(system, dae, p, clock, given)
    if system.freed and columns:
        # A step or a ramp in a freed input leaves from the value that was solved for.
        solved = system.without_specifications({name: point[dae.index[name]] for name in system.freed})
        signals = {dae.index[name] - dae.nw: signal for name, signal in signals_of(solved, columns).items()}
        schedule = Schedule(signals, schedule.corners, offset)
    floor = sizes.scale[: dae.nw]
    if not dae.formulation.declared:
        floor = np.minimum(floor, 1.0)
    return Run(system, dae, schedule, point, sizes, Accuracy(rtol, atol, floor), tuple(given))
