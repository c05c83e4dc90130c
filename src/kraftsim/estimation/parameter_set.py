"""Fitted values in a file of their own, with where they came from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kraftsim.core.declarations import Sourced
from kraftsim.core.errors import InputError
from kraftsim.core.files import PathLike
from kraftsim.core.storage import read_document, write_document

KIND, FORMAT = "parameter set", 1


def write_parameters(
    path: PathLike, parameters: Mapping[str, Mapping[str, Any]], fit: Mapping[str, Any]
) -> None:
    """Each parameter has a `value` in SI and a `source`. `fit` describes the fit and its data."""
    write_document(path, KIND, FORMAT, {"parameters": dict(parameters), "fit": dict(fit)})


def load_parameters(path: PathLike) -> dict[str, Sourced]:
    """The values of a saved parameter set, ready for `set=`."""
    document = read_document(path, KIND, FORMAT)
    try:
        entries = document["parameters"].items()
        if all(
            type(entry["value"]) in (int, float) and math.isfinite(entry["value"]) for _, entry in entries
        ):
            return {name: Sourced(float(e["value"]), "calibrated", str(e["source"])) for name, e in entries}
    except (KeyError, TypeError, AttributeError, OverflowError):
        pass
    raise InputError(f"{path} is damaged: a parameter lacks its value or its source. Save it again.")
