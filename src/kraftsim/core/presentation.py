"""Lets results print and plot without depending on the package that draws them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kraftsim.core.files import PathLike

_load_presenter: list[Callable[[], Any]] = []


def set_presenter(load: Callable[[], Any]) -> None:
    """`load()` returns an object with the functions `text`, `html`, `plot` and `report`, each taking a result."""
    _load_presenter[:] = [load]


class Presentable:
    """Prints as tables, displays in Jupyter, and plots."""

    #: The module in reports.views that makes a document of it.
    view = "result"

    def __repr__(self) -> str:
        return str(_load_presenter[0]().text(self))

    def _repr_html_(self) -> str:
        return str(_load_presenter[0]().html(self))

    def plot(self, *names: str, units: str = "si") -> Any:
        """A Plotly figure of the named variables, or of the main ones, in "si", "mill" or "us" units."""
        return _load_presenter[0]().plot(self, *names, units=units)

    def report(self, folder: PathLike, units: str = "si") -> Path:
        """Write the page, the workbook and the CSV files into a folder, as `--out` does. Returns the page's path."""
        return _load_presenter[0]().report(self, folder, units)
