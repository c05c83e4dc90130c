"""A table in the chosen units, ready for any medium."""

from __future__ import annotations

import math

from kraftsim.reports.display_units import display_unit
from kraftsim.reports.document import Amount, Cell, Table

Shown = str | float | None


def number_text(value: Shown) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e7 else f"{value + 0.0:.5g}"


def converted(table: Table, system: str) -> tuple[list[str], list[list[Shown]]]:
    """Headers and rows, with each unit in its column's header, in a column of units, or beside its number."""

    def label(cell: Cell) -> str | None:
        return display_unit(cell.unit, system).label if isinstance(cell, Amount) else None

    def number(cell: Cell) -> Shown:
        if not isinstance(cell, Amount):
            return cell
        return float(display_unit(cell.unit, system, cell.difference).convert(cell.value))

    rows = [[number(cell) for cell in row] for row in table.rows]
    labels = [[label(cell) for cell in row] for row in table.rows]
    by_column = [{row[i] for row in labels} - {None} for i in range(len(table.headers))]
    by_row = [set(row) - {None} for row in labels]
    if all(len(units) <= 1 for units in by_column):
        shared = [next(iter(units), None) for units in by_column]
        return [f"{h} [{unit}]" if unit else h for h, unit in zip(table.headers, shared, strict=True)], rows
    if all(len(units) <= 1 for units in by_row):
        place = max(i for i, units in enumerate(by_column) if units) + 1
        for row, units in zip(rows, by_row, strict=True):
            row.insert(place, next(iter(units), None))
        return [*table.headers[:place], "Unit", *table.headers[place:]], rows
    return list(table.headers), [
        [f"{number_text(cell)} {unit}" if unit else cell for cell, unit in zip(row, units, strict=True)]
        for row, units in zip(rows, labels, strict=True)
    ]
