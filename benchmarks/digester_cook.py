"""Series V1 of Park et al. (1986), by kraftsim and by hand in NumPy and SciPy."""

from __future__ import annotations

from functools import cache, partial

import numpy as np
from harness import ROOT, TOLERANCES, Comparison, Side
from scipy.integrate import odeint, solve_ivp

import kraftsim as ks
from kraftsim.core.slab import slab

OUTPUTS = ("kappa", "pulp_yield", "residual_alkali")
NODES = 8  # the default for these chips


@cache
def _digester() -> ks.Flowsheet:
    return ks.load(ROOT / "models" / "digester.toml")


def simulated(rtol: float, times: np.ndarray) -> np.ndarray:
    run = ks.simulate(_digester(), times, rtol=rtol, atol=1e-3 * rtol)
    return np.column_stack([run.array(f"digester.{name}") for name in OUTPUTS])


def by_hand(method: str, rtol: float, times: np.ndarray) -> np.ndarray:
    """On the same nodes, and with all three solutes. The method restarts where the heating ends."""
    positions, weights = np.array(slab(NODES).positions), np.array(slab(NODES).weights)
    basis = np.polynomial.legendre.legvander(positions, 2 * NODES)[:, ::2]
    slopes = [np.polynomial.Legendre.basis(2 * k).deriv()(positions) for k in range(NODES + 1)]
    gradient = np.array(slopes).T @ np.linalg.inv(basis)
    count, half, density, porosity = NODES + 1, 1.5e-3, 500.0, 1 - 500 / 1540

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        lignin, pores, free = state[:count], state[2 * count : -3].reshape(3, count), state[-3:]
        T, alkali = min(303 + 0.033 * t, 432), pores[0] / 1000
        power = {a: alkali * (alkali**2 + 0.005**2) ** ((a - 1) / 2) for a in (0, 0.11, 0.5, 0.55, 0.7)}
        first, second = 0.5 + 0.5 * np.tanh([(lignin - 0.22) / 1e-3, (lignin - 0.025) / 5e-4])
        k1 = first * 217.2 * T**0.5 * np.exp(-4807.69 / T)
        k2 = np.exp(36.98 - 17200 / T) * alkali + np.exp(31.32 - 14400 / T) * power[0.5] * 0.14113**0.25
        k2, k3 = (1 - first) * second * k2, (1 - second) * np.exp(21.43 - 10804 / T) * power[0.7]
        r_L = (k1 * power[0] + k2 + k3) * lignin / 60
        r_C = (1.6628 * k1 * power[0.11] + 0.59384 * k2 + 3.4 * k3) * lignin / 60
        share = 0.58 - 2 * lignin + 0.13 * power[0.55]
        share = (share + 0.01 + np.hypot(share - 0.01, 0.01)) / 2
        diffusivity = np.full((3, count), 4.7e-10)
        diffusivity[0] = 9.5e-8 * T**0.5 * np.exp(-4870 / (1.987 * T)) * share
        film = 100 * diffusivity[:, -1] * (free - pores[:, -1]) / half**2
        gains = -(weights * diffusivity * (pores @ gradient.T)) @ gradient / half**2
        gains[:, -1] += film
        made = density * np.array([-0.55 * (30.6056 * r_C - 2.6748 * r_L), r_L, r_C])
        changes = (gains / weights + made) / porosity
        return np.concatenate([-r_L, -r_C, changes.ravel(), -film / (4e-3 * density - porosity)])

    state = np.append(np.repeat([0.2877, 0.7123, 940.86, 0, 0], count), [940.86, 0, 0])
    heated, found = 129 / 0.033, []
    for begin, end in ((0, heated), (heated, times[-1])):
        own, options = (
            np.append(times[(times > begin) & (times < end)], end),
            {"rtol": rtol, "atol": 1e-3 * rtol},
        )
        if method == "LSODA":
            states = odeint(rates, state, [begin, *own], tfirst=True, mxstep=10**5, **options)[1:]
        else:
            states = solve_ivp(rates, (begin, end), state, method, own, **options).y.T
        state = states[-1]
        found.append(states[np.isin(own, times)])
    states = np.vstack(found)
    lignin, carbohydrate = states[:, :count] @ weights, states[:, count : 2 * count] @ weights
    return np.column_stack([lignin / (lignin + carbohydrate) / 0.0015, lignin + carbohydrate, states[:, -3]])


COMPARISON = Comparison(
    "Digester, series V1, warm",
    lambda _: np.arange(60, 9601.0, 60),
    partial(by_hand, "LSODA", 1e-10),
    Side("kraftsim", simulated),
    [
        Side(f"SciPy {method}", partial(by_hand, method), TOLERANCES[1:])
        for method in ("LSODA", "BDF", "Radau")
    ],
    target=3,
    warm=True,
)
