"""A steady state or a run as a document."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kraftsim.core.result import Result
from kraftsim.reports.document import Amount, Axis, Cell, Document, Sheet, Table

_SHOWN_TIMES = 13
_SHOWN_TRENDS = 5


def value_tables(result: Result, names: Sequence[str], title: str) -> list[Table]:
    """Units that report the same variables stand side by side; the rest are listed."""
    by_unit: dict[str, list[str]] = {}
    for name in names:
        unit, _, key = name.rpartition(".")
        by_unit.setdefault(unit, []).append(key)
    alike: dict[tuple[str, ...], list[str]] = {}
    for unit, keys in by_unit.items():
        alike.setdefault(tuple(keys), []).append(unit)

    def amount(name: str) -> Amount:
        return Amount(result.values[name], result.info[name].unit)

    tables, listed = [], set(names)
    for shared, units in alike.items():
        if len(units) > 1:
            rows: list[list[Cell]] = [[key, *(amount(f"{unit}.{key}") for unit in units)] for key in shared]
            tables.append(Table("", ["", *units], rows))
            listed -= {f"{unit}.{key}" for unit in units for key in shared}
    rows = [[name, amount(name), result.info[name].meaning] for name in names if name in listed]
    return [Table(title, ["Variable", "Value", "Meaning"], rows)] * bool(rows) + tables


def _trend(result: Result, times: np.ndarray) -> Table:
    def movement(name: str) -> float:
        values = result.array(name)
        return float(np.ptp(values) / (np.abs(values).max() + 1e-4))

    names = [name for name in result.details.headline if movement(name) > 1e-3]
    inputs = [name for name in names if result.info[name].settable][:2]
    outputs = [name for name in names if name not in inputs]
    room = _SHOWN_TRENDS - len(inputs)
    names = inputs + (outputs if len(outputs) <= room else [*outputs[:1], *outputs[1 - room :]])
    label, seconds = ("h", 3600) if times[-1] > 6 * 3600 else ("min", 60) if times[-1] > 3000 else ("s", 1)
    wanted = np.linspace(times[0], times[-1], _SHOWN_TIMES)
    shown = np.unique(np.searchsorted(times, wanted - 1e-9 * times[-1]))
    columns = [
        [Amount(value, result.info[name].unit) for value in result.array(name)[shown]] for name in names
    ]
    rows = list(zip((times[shown] / seconds).tolist(), *columns, strict=True))
    return Table("Through the run", [f"time [{label}]", *names], rows)


def document(result: Result) -> Document:
    details, times = result.details, result.time
    solved = [[name, Amount(result.values[name], result.info[name].unit)] for name in details.freed]
    names = [name for name in details.headline if name not in details.freed]
    answer = [Table("Solved for", ["Input", "Value"], solved)] * bool(solved)  # type: ignore[arg-type]
    if times is not None:
        answer.append(_trend(result, times))
    answer += value_tables(result, names, "Result" if times is None else "At the end")
    worst = max((abs(row["imbalance"]) for row in details.audit), default=None)
    columns = [(Axis(name, result.info[name].unit), result.array(name)) for name in result.varying()]
    return Document(
        title=details.title or "Result",
        summary=[] if worst is None else [f"Largest relative imbalance in the audit: {worst:.1e}."],
        answer=answer,
        warnings=result.warnings,
        sheets=[Sheet("values", columns if times is None else [(Axis("time", "s"), times), *columns])],
        files={"result.json": result.save},
    )
