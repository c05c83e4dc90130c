"""Steady points of the closed loop, along the lime ratio."""

from __future__ import annotations

from functools import cache

import numpy as np
import pyomo.environ as pyo
from harness import ROOT, Comparison, Side, ipopt_name, ipopt_solver

import kraftsim as ks

CASE = ROOT / "flowsheets" / "recausticizing.toml"
OUTPUTS = ["white_liquor.EA", "white_liquor.CE", "kiln.fuel"]


def swept(_, ratios):
    return ks.sweep(ks.load(CASE), {"dosing.ratio": ratios}, outputs=OUTPUTS)[OUTPUTS].to_numpy(float)


def from_cold(ratios):
    loop = ks.load(CASE)
    results = (ks.solve(loop, {"dosing.ratio": ratio}) for ratio in ratios)
    return np.array([[result[name] for name in OUTPUTS] for result in results])


@cache
def _exported():
    model = ks.to_pyomo(ks.load(CASE))
    model.nothing = pyo.Objective(expr=0.0)
    return model


def _build(*_):
    _exported()


def by_pyomo(tolerance, ratios):
    """Each point starts from the one before."""
    model, rows = _exported(), []
    solver = ipopt_solver(tol=tolerance, constr_viol_tol=tolerance, mu_init=1e-6, warm_start_init_point="yes")
    outputs = [model.find_component(name)[0] for name in OUTPUTS]
    for ratio in ratios.tolist():
        model.dosing.ratio[0].fix(ratio)
        pyo.assert_optimal_termination(solver.solve(model))
        rows.append([output.value for output in outputs])
    return np.array(rows)


COMPARISON = Comparison(
    "1000 steady points of the closed loop",
    lambda share: 0.82 - 1e-4 * np.arange(1, round(1000 * share) + 1),
    from_cold,
    Side("kraftsim", swept, ("its defaults",), "{}"),
    [
        Side(
            f"Pyomo, {ipopt_name()}, warm-started, building not counted",
            by_pyomo,
            (1e-2, 1e-4, 1e-6),
            "tol {:.0e}",
            share=0.04,
            untimed=_build,
        )
    ],
    target=30,
)
