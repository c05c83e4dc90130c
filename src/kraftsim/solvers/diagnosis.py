"""Says why no steady state was found."""

from __future__ import annotations

import numpy as np

from kraftsim.core.errors import SolveError, listing
from kraftsim.core.result import Array
from kraftsim.solvers.dae import Dae
from kraftsim.solvers.limits import impossibilities
from kraftsim.solvers.newton import Equations, Sizes

_UNBOUNDED = 1e3  # times its scale


def no_steady_state(dae: Dae, equations: Equations, cold: Array, end: Array, sizes: Sizes) -> SolveError:
    """The error for a march from the point `cold` that stopped at `end` without settling."""
    nx = dae.nx
    growth = np.abs(end[:nx]) / (np.abs(cold[:nx]) + sizes.scale[:nx])
    if growing := [dae.states[i] for i in np.argsort(-growth) if growth[i] > _UNBOUNDED]:
        return SolveError(
            f"There is no steady state: {listing(growing, 4)} accumulates without limit. "
            "Give it a way out, such as a purge, or simulate instead."
        )
    points = end[np.newaxis]
    impossible = impossibilities(dae, points, dae.outputs().rows(points), None)
    return SolveError(
        f"No steady state was found within the variables' bounds. Furthest from holding: "
        f"{equations.worst(end, sizes)}. {' '.join(impossible[:2]) or 'Check the inputs that act on it.'}"
    )
