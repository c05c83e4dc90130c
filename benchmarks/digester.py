"""The digesters' speed and mesh errors: `python benchmarks/digester.py [speed] [chip] [height]`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import kraftsim as ks
from kraftsim.core.slab import slab
from kraftsim.core.workspace import shipped

OUTPUTS = ("kappa", "pulp_yield", "residual_alkali")
NODES = 8  # the default for series V1


@cache
def case(path: str) -> ks.Flowsheet:
    return ks.load(shipped(path))


def named(settings: dict) -> dict:
    return {f"digester.{name}": value for name, value in settings.items()}


def by_kraftsim(rtol: float) -> np.ndarray:
    """The end of series V1."""
    run = ks.simulate(case("models/digester.toml"), rtol=rtol)
    return np.array([run.values[f"digester.{name}"] for name in OUTPUTS])


def by_hand(rtol: float, method: str = "LSODA") -> np.ndarray:
    """The same by SciPy, on the same nodes and with all three solutes."""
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
    for span in ((0, 129 / 0.033), (129 / 0.033, 9600)):
        state = solve_ivp(rates, span, state, method, rtol=rtol, atol=1e-3 * rtol).y[:, -1]
    lignin, carbohydrate = state[: 2 * count].reshape(2, count) @ weights
    return np.array([lignin / (lignin + carbohydrate) / 0.0015, lignin + carbohydrate, state[-3]])


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed() -> None:
    batch, thick = case("models/digester.toml"), named({"half_thickness": "6 mm"})
    works: dict[str, Callable[[], object]] = {
        "Series V1": lambda: by_kraftsim(1e-6),
        "Series V1 by hand in SciPy": lambda: by_hand(1e-6),
        "Series V1 with 12 mm chips": lambda: ks.simulate(batch, set=thick),
        "The mill": lambda: ks.solve(case("flowsheets/mill.toml")),
    }
    for label, work in works.items():
        print(f"{label}: {seconds(work):.3f} s of CPU at first, {seconds(work, 5):.3f} s warm")
    print(f"SciPy's V1 differs by {np.abs(by_hand(1e-9) / by_kraftsim(1e-9) - 1).max():.0e}")


def chip() -> None:
    """The default nodes against 48, at the thickest chip that each default serves and in between."""
    random = np.random.default_rng(0)
    cooks = [
        {
            "wood": "softwood" if k % 3 == 0 else "eucalyptus",
            "max_temperature": random.uniform(423, 445),
            "heating_rate": random.uniform(0.025, 0.06),
            "initial_alkali": random.uniform(500, 1500),
            "initial_sulfide": random.uniform(100, 300),
            "cook_time": random.uniform(6000, 12000),
        }
        for k in range(12)
    ]

    def kappa(settings: dict) -> float:
        return ks.solve(case("models/digester.toml"), named(settings))["digester.kappa"]

    for millimetres in (1, 1.5, 2, 3, 4.5, 6):
        sized = [cook | {"half_thickness": millimetres / 1000} for cook in cooks]
        worst = max(abs(kappa(cook) / kappa(cook | {"nodes": 48}) - 1) for cook in sized)
        print(f"Half thickness {millimetres} mm: kappa is within {100 * worst:.2f} %", flush=True)


def height() -> None:
    """The continuous digester of the mill against the batch, in residence time."""
    random = np.random.default_rng(7)
    ranges = {
        "digester.wood_flow": (18, 28),
        "digester.max_temperature": (423, 442),
        "digester.heating_zone": (0.1, 0.5),
        "digester.top_temperature": (350, 400),
        "dosing.ratio": (0.65, 0.9),
        "smelt.sulfidity_on_TTA": (0.18, 0.35),
    }
    points = [{name: random.uniform(*limits) for name, limits in ranges.items()} for _ in range(50)]
    for elements in (30, 50):
        errors = []
        for point in points:
            values = ks.solve(case("flowsheets/mill.toml"), point | named({"elements": elements})).values
            own = {name.removeprefix("digester."): value for name, value in values.items()}
            cook = {name: own[name] for name in ("initial_alkali", "initial_sulfide", "max_temperature")}
            cook |= {"initial_temperature": own["top_temperature"], "cook_time": own["residence_time"]}
            cook |= {"heating": "time", "heating_time": own["heating_zone"] * own["residence_time"]}
            errors.append(
                abs(own["kappa"] - ks.solve(case("models/digester.toml"), named(cook))["digester.kappa"])
            )
        print(
            f"{elements} elements: kappa is off by {np.median(errors):.2f}, and at most by {max(errors):.2f}"
        )


if __name__ == "__main__":
    for part in (speed, chip, height):
        if part.__name__ in (sys.argv[1:] or ["speed"]):
            part()
