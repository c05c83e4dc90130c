"""One step of Rodas5P (Steinebach 2023), a linearly implicit method for stiff ODEs."""

from __future__ import annotations

import casadi as ca

from kraftsim.solvers.dynamics import Dynamics
from kraftsim.solvers.factorisation import factorised
from kraftsim.solvers.step import Attempt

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


def rosenbrock_step(dynamics: Dynamics, ramped: tuple[int, ...]) -> ca.Function:
    """An `Attempt`, which is stable at any length."""
    attempt = Attempt(dynamics, ramped)
    x, h = attempt.x, attempt.h
    speeds, inverse = ca.SX.sym("speeds", len(attempt.moving)), ca.SX.sym("inverse")
    matrix = inverse * ca.SX.eye(dynamics.nx) - ca.jacobian(dynamics.ode, dynamics.x)
    factors, solve = factorised(matrix)
    drift = ca.densify(ca.jtimes(dynamics.ode, ca.vertcat(dynamics.p, dynamics.t)[attempt.moving], speeds))
    prepare = ca.Function(
        "prepare", [dynamics.point, speeds, inverse], [dynamics.ode, drift, factors, matrix], {"cse": True}
    )

    slope, drift, factors, matrix = prepare(ca.vertcat(x, attempt.now), attempt.speeds, 1 / (_GAMMA * h))
    first = slope + _GAMMA * h * drift
    stages, trial = [solve(factors, first)], x
    for a, c, share, d in list(zip(_A, _C, _TIMES, _D, strict=True))[1:]:
        earlier = ca.horzcat(*stages)
        trial = x + ca.mtimes(earlier, ca.DM(a))
        right = attempt.rates(trial, share) + ca.mtimes(earlier, ca.DM(c) / h)
        stages.append(solve(factors, right + d * h * drift if d else right))
    moved = trial + stages[-1]
    allowed = attempt.allowed(moved)
    # The factors have no pivoting. A solve that they spoil counts as an error, and a shorter step mends it.
    spoilt = _GAMMA * h * (ca.mtimes(matrix, stages[0]) - first)
    return attempt.function(moved, ca.sumsqr(stages[-1] / allowed) + 1e-2 * ca.sumsqr(spoilt / allowed))
