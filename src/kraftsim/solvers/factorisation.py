"""A sparse linear solve written out as CasADi expressions, for one pattern that is solved many times."""

from __future__ import annotations

from typing import Any

import casadi as ca

from kraftsim.solvers import structure


def _triangles(block: Any) -> tuple[Any, Any]:
    """L and U of a matrix, with its diagonal as the pivots."""
    size, rest = block.size1(), block
    columns, rows = [], []
    for k in range(size):
        below = rest[1:, 0] / rest[0, 0] if k < size - 1 else ca.SX(0, 1)
        columns.append(ca.vertcat(ca.SX(k, 1), 1.0, below))
        rows.append(ca.horzcat(ca.SX(1, k), rest[0, :]))
        if k < size - 1:
            rest = rest[1:, 1:] - ca.mtimes(below, rest[0, 1:])
    return ca.horzcat(*columns), ca.vertcat(*rows)


def factorised(matrix: Any) -> tuple[Any, ca.Function]:
    """The factors of an SX matrix as one column, and the function (factors, right side) -> solution.

    Only the diagonal blocks of the block-triangular form are factorised. There is no pivoting, so the
    diagonal must be full, and the caller must check the solution.
    """
    size = matrix.size1()
    right, solution = ca.SX.sym("right", size), ca.SX(size, 1)
    values, symbols = [], []

    def stored(part: Any) -> Any:
        values.append(part.nz[:] if part.nnz() else ca.SX(0, 1))
        symbols.append(ca.SX.sym("factor", part.nnz()))
        return ca.SX(part.sparsity(), symbols[-1])

    by_rows = matrix.T
    for members, _ in structure.blocks(matrix.sparsity()):
        if len(members) > 2:
            pattern = matrix[members, members].sparsity()
            members = [members[i] for i in (pattern + pattern.T).amd()]
        coupling = by_rows[:, members]
        block = coupling[members, :].T
        coupling[members, :] = ca.SX(len(members), len(members))
        lower, upper = _triangles(block)
        rest = right[members] - ca.mtimes(stored(coupling).T, solution)
        forward = ca.solve(stored(ca.tril(lower, False)) + ca.SX.eye(len(members)), rest)
        solution[members] = ca.solve(stored(upper), forward)
    solve = ca.Function("solve", [ca.vertcat(*symbols), right], [ca.densify(solution)])
    return ca.vertcat(*map(ca.vec, values)), solve
