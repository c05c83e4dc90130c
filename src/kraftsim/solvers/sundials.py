"""SUNDIALS over one stretch of time in which the inputs are smooth."""

from __future__ import annotations

import contextlib
import io
from typing import Any

import casadi as ca
import numpy as np

from kraftsim.core.result import Array
from kraftsim.core.system import BUILD_LOCK
from kraftsim.solvers.dynamics import Dynamics
from kraftsim.solvers.interrupts import interruptible

_KEPT_GRIDS = 64


class Sundials:
    """CVODES, or IDAS if there are algebraic unknowns, on scaled unknowns and a time from 0 to 1."""

    def __init__(self, dynamics: Dynamics, ramped: tuple[int, ...]) -> None:
        self._dynamics = dynamics
        nx, nw = dynamics.nx, dynamics.nw
        x, z, share = ca.SX.sym("x", nx), ca.SX.sym("z", dynamics.nz), ca.SX.sym("share")
        scale, given = ca.SX.sym("scale", nw), ca.SX.sym("given", dynamics.np + 1)
        slopes, span = ca.SX.sym("slopes", len(ramped)), ca.SX.sym("span")
        now = ca.SX(given)
        now[[*ramped, dynamics.np]] += ca.vertcat(slopes, 1.0) * (share * span)
        ode, alg = dynamics.function(ca.vertcat(ca.vertcat(x, z) * scale, now))
        self._problem: Any = {
            "x": x,
            "z": z,
            "t": share,
            "p": ca.vertcat(scale, given, slopes, span),
            "ode": ode * span / scale[:nx, 0],
            "alg": alg,
        }
        self._derivatives: dict[str, ca.Function] = {}
        self._integrators: dict[tuple[bytes, float, float, int], ca.Function] = {}

    def _integrator(self, shares: Array, rtol: float, atol: float, patience: int) -> ca.Function:
        key = (shares.round(14).tobytes(), rtol, atol, patience)
        with BUILD_LOCK:
            integrator = self._integrators.pop(key, None)
            if integrator is None:
                options = {
                    "reltol": rtol,
                    "abstol": atol,
                    "max_num_steps": patience,
                    "disable_internal_warnings": True,
                    "show_eval_warnings": False,
                    "linear_solver": "csparse",
                    "cache": self._derivatives,
                }
                plugin = "idas" if self._dynamics.nz else "cvodes"
                integrator = ca.integrator("run", plugin, self._problem, 0.0, shares.tolist(), options)
                self._problem = integrator.oracle()
                self._derivatives = {
                    name: integrator.get_function(name) for name in integrator.get_function()
                }
            self._integrators[key] = integrator
            if len(self._integrators) > _KEPT_GRIDS:
                del self._integrators[next(iter(self._integrators))]
            return integrator

    def run(
        self,
        point: Array,
        elapsed: Array,
        slopes: Array,
        scale: Array,
        rtol: float,
        atol: float,
        patience: int = 10_000,
    ) -> Array | None:
        """A row of unknowns for each time `elapsed` since a consistent point; None if the run fails.

        `patience` is the most steps between two of those times.
        """
        nx, nw, span = self._dynamics.nx, self._dynamics.nw, elapsed[-1]
        scaled = point[:nw] / scale
        parameters = np.concatenate([scale, point[nw:], slopes, [span]])
        integrator = self._integrator(elapsed / span, rtol, atol, patience)
        try:
            with interruptible(), BUILD_LOCK, contextlib.redirect_stderr(io.StringIO()):
                found = integrator(x0=scaled[:nx], z0=scaled[nx:], p=parameters)
        except RuntimeError:
            return None
        rows = np.vstack([found["xf"].full(), found["zf"].full().reshape(nw - nx, len(elapsed))]).T * scale
        return rows if np.isfinite(rows).all() else None
