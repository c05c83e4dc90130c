"""Rodas5P (Steinebach 2023), for ODEs whose inputs jump often.

A multistep method starts again at first order after every jump. A one-step method has no history to lose.
"""

from __future__ import annotations

import time

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from kraftsim.core.progress import Update
from kraftsim.core.result import Array
from kraftsim.solvers.dynamics import Dynamics
from kraftsim.solvers.factorisation import factorised
from kraftsim.solvers.native import Accelerated

# Stage i solves (I/(gamma h) - J) k_i = f(t + c_i h, x + sum a_ij k_j) + sum C_ij k_j / h + d_i h df/dt.
_GAMMA = 0.21193756319429014
_LAST = (
    -7.502846399306121,
    2.561846144803919,
    -11.627539656261098,
    -0.18268767659942256,
    0.030198172008377946,
)
_A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1.0),
    (*_LAST, 1.0, 1.0),
)
# fmt: off
_C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
# fmt: on
_TIMES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
_D = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0)

_MOST_ATTEMPTS = 5000  # between two times of the grid
_INTERVALS_PER_REPORT = 64


def _step_function(dynamics: Dynamics, ramped: tuple[int, ...]) -> ca.Function:
    """([x, elapsed, h], [p, t, slopes, span], [rtol, atol]) -> [x, elapsed, h] after one attempt at a step."""
    nx, moving = dynamics.nx, [*ramped, dynamics.np]
    given, speeds, inverse = (
        ca.vertcat(dynamics.p, dynamics.t),
        ca.SX.sym("speeds", len(moving)),
        ca.SX.sym("w"),
    )
    matrix = inverse * ca.SX.eye(nx) - ca.jacobian(dynamics.ode, dynamics.x)
    factors, solve = factorised(matrix)
    drift = ca.densify(ca.jtimes(dynamics.ode, given[moving], speeds))
    prepare = ca.Function(
        "prepare", [dynamics.point, speeds, inverse], [dynamics.ode, drift, factors, matrix], {"cse": True}
    )

    state, interval = ca.MX.sym("state", nx + 2), ca.MX.sym("interval", dynamics.np + 2 + len(ramped))
    tolerances = ca.MX.sym("tolerances", nx + 1)
    x, elapsed, wanted, span = state[:nx], state[nx], state[nx + 1], interval[-1]
    rates = ca.vertcat(interval[dynamics.np + 1 : -1], 1.0)
    motion = ca.MX.zeros(dynamics.np + 1)
    motion[moving] = rates
    now = interval[: dynamics.np + 1] + elapsed * motion
    # Equal steps to the end of the interval, in place of long ones and a sliver.
    steps_left = ca.ceil(0.95 * (span - elapsed) / wanted)
    h = (span - elapsed) / steps_left
    slope, drift, factors, matrix = prepare(ca.vertcat(x, now), rates, 1 / (_GAMMA * h))
    first = slope + _GAMMA * h * drift
    stages, trial = [solve(factors, first)], x
    for a, c, share, d in list(zip(_A, _C, _TIMES, _D, strict=True))[1:]:
        earlier = ca.horzcat(*stages)
        trial = x + ca.mtimes(earlier, ca.DM(a))
        right = dynamics.function(ca.vertcat(trial, now + share * h * motion))[0]
        right += ca.mtimes(earlier, ca.DM(c) / h)
        stages.append(solve(factors, right + d * h * drift if d else right))
    moved = trial + stages[-1]
    allowed = tolerances[1:] + tolerances[0] * ca.fmax(ca.fabs(x), ca.fabs(moved))
    # The factors have no pivoting. A solve that they spoil counts as an error, and a shorter step mends it.
    spoilt = _GAMMA * h * (ca.mtimes(matrix, stages[0]) - first)
    error = ca.sqrt((ca.sumsqr(stages[-1] / allowed) + 1e-2 * ca.sumsqr(spoilt / allowed)) / nx)
    accepted = error <= 1
    following = h * ca.fmin(ca.fmax(0.85 * error**-0.2, 0.2), 6.0)
    after = ca.vertcat(moved, ca.if_else(steps_left == 1, span, elapsed + h))
    outcome = ca.vertcat(ca.if_else(accepted, after, state[: nx + 1]), following)
    return ca.Function("rosenbrock", [state, interval, tolerances], [outcome])


class Rosenbrock:
    def __init__(self, dynamics: Dynamics, ramped: tuple[int, ...]) -> None:
        self._nx = dynamics.nx
        self._step = Accelerated(_step_function(dynamics, ramped))

    def run(
        self,
        points: Array,
        grid: Array,
        jumps: NDArray[np.bool_],
        slopes: Array,
        rtol: float,
        atol: Array,
        advance: Update,
    ) -> int:
        """Fill in the states of `points`, a row for each time of `grid`, from the first row on.

        `jumps` marks the rows at which an input jumps. Returns the last row reached.
        """
        nx, spans = self._nx, np.diff(grid)
        intervals = np.hstack([points[:-1, nx:], slopes[:-1], spans[:, np.newaxis]])
        h = after_jump = spans[0] / 100
        for begin in range(0, len(spans), _INTERVALS_PER_REPORT):
            started = time.perf_counter()
            (state, interval, tolerances), (outcome,), attempt = self._step.compiled.workspace()
            tolerances[0], tolerances[1:] = rtol, atol
            state[:nx] = points[begin, :nx]
            for row in range(begin, min(begin + _INTERVALS_PER_REPORT, len(spans))):
                interval[:], span, opening = intervals[row], spans[row], jumps[row]
                # The step that suited the last jump is the best guess for this one.
                state[nx], state[nx + 1] = 0.0, min(h, after_jump) if opening else h
                for _ in range(_MOST_ATTEMPTS):
                    attempt()
                    state[:] = outcome
                    elapsed = state[nx]
                    if opening and elapsed > 0:
                        after_jump, opening = state[nx + 1], False
                    if not elapsed < span:
                        break
                if elapsed != span:
                    return row
                h = state[nx + 1]
                points[row + 1, :nx] = state[:nx]
            self._step.spend(time.perf_counter() - started)
            advance(grid[row + 1] - grid[0])
        return len(spans)
