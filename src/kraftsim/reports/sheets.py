"""Long columns as CSV, which is always in SI so that scripts can rely on it."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kraftsim.core.files import atomic_path
from kraftsim.reports.display_units import si_label
from kraftsim.reports.document import Sheet
from kraftsim.reports.tables import printable

_FORMULA = re.compile(r"\s*[=@+-](?![\d.,]*$)")
_BLOCK = 2000


def as_text(cell: object) -> str:
    """A spreadsheet would run a cell of a CSV file that begins like a formula."""
    text = printable(cell)
    return f"'{text}" if _FORMULA.match(text) else text


def column_array(values: ArrayLike) -> np.ndarray:
    """Floats, or else text."""
    array = np.atleast_1d(np.asarray(values))
    if array.dtype.kind in "fiu":
        return array.astype(float, copy=False)
    if array.dtype.kind == "M":
        return np.char.replace(np.datetime_as_string(array, unit="s"), "T", " ")
    return np.array(
        ["" if cell is None or cell != cell else str(cell) for cell in array.tolist()], dtype=object
    )


def _cells(column: np.ndarray) -> list[str]:
    if column.dtype.kind != "f":
        return [as_text(cell) for cell in column]
    return ["" if math.isnan(number) else f"{number:.12g}" for number in column.tolist()]


def _rows(sheet: Sheet) -> Iterator[Any]:
    columns = [column_array(values) for _, values in sheet.columns]
    names = [(axis.label, si_label(axis.unit)) for axis, _ in sheet.columns]
    if sheet.listed:
        yield "name", "value", "unit"
        yield from (
            (as_text(name), *_cells(c), as_text(unit)) for (name, unit), c in zip(names, columns, strict=True)
        )
        return
    yield [as_text(f"{name} [{unit}]" if unit else name) for name, unit in names]
    count = max(map(len, columns), default=0)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        blocks = (_cells(column[start : start + size]) for column in columns)
        yield from zip(*(block + [""] * (size - len(block)) for block in blocks), strict=True)


def write_csv(sheet: Sheet, path: Path) -> None:
    # Excel takes a file for UTF-8 only if it begins with the byte order mark.
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(_rows(sheet))
