"""Solved points as a result."""

from __future__ import annotations

import copy
from collections.abc import Iterable

import numpy as np

from kraftsim.core.audit import audit_rows
from kraftsim.core.errors import SolveError
from kraftsim.core.result import Array, Details, Result
from kraftsim.core.system import System
from kraftsim.solvers.dae import Dae
from kraftsim.solvers.limits import impossibilities, range_warnings


def make_result(
    system: System,
    dae: Dae,
    points: Array,
    times: Array | None = None,
    warnings: Iterable[str] = (),
    reported: Array | None = None,
) -> Result:
    """A result from one point per row. It refuses values that the units declare impossible.

    All points are checked; if `reported` is given, only those times are kept.
    """
    table = dae.outputs().rows(points)
    impossible = impossibilities(dae, points, table, times)
    if impossible and dae.formulation.declared:
        raise SolveError(f"There is no physical solution. {' '.join(impossible[:3])}")
    notes = [*system.notes(), *warnings, *impossible, *range_warnings(dae, points, table, times)]
    if times is not None and reported is not None and not np.array_equal(times, reported):
        rows = np.searchsorted(times, reported)
        points, table, times = points[rows], table[rows], reported

    given = points[:, dae.nw : -1]
    constants = dict(zip(dae.parameters, given[-1].tolist(), strict=True))
    columns: dict[str, int] = dae.computed
    if len(points) > 1:
        varied = np.flatnonzero(np.ptp(given, axis=0) > 0)
        columns = columns | {dae.parameters[i]: len(columns) + k for k, i in enumerate(varied)}
        constants = {name: value for name, value in constants.items() if name not in columns}
        table = np.hstack([table, given[:, varied]])
    system, last = copy.copy(system), points[-1].copy()

    def details(result: Result) -> Details:
        ledger = dae.formulation.ledger
        values, rates = dae.ledger(last) if ledger else (np.zeros(0), np.zeros(0))
        varying = [name for name in dae.parameters if name not in constants]
        usual = system.headline()
        targets = [name for name in system.targets if name not in usual]
        return Details(
            title=system.title,
            headline=list(dict.fromkeys([*system.freed, *varying, *targets, *usual])),
            origins={name: origin for name, origin in system.origins().items() if name not in system.freed},
            layout=system.layout(result.values),
            audit=audit_rows(ledger, list(values), list(rates)),
            freed=list(system.freed),
            clock=float(last[-1]),
        )

    return Result(columns, table, constants, dae.formulation.info, times, list(dict.fromkeys(notes)), details)
