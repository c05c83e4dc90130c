"""A unit's declarations as a document."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping

from kraftsim.core.declarations import Choice, Input, Option, Parameter, Range, State, Variable
from kraftsim.core.streams import Port
from kraftsim.core.unit import Unit
from kraftsim.reports.document import Amount, Cell, Document, Table


def _summary(cls: type) -> str:
    return " ".join((inspect.getdoc(cls) or "").split("\n\n")[0].split())


def catalogue(types: Mapping[str, type[Unit]]) -> Document:
    rows = [[name, _summary(cls)] for name, cls in types.items()]
    table = Table("", ["Type", "What it is"], rows, "`kraftsim describe TYPE` tells more of each.")
    return Document("Unit types", answer=[table])


def _range(declared: Parameter | Variable) -> list[Cell]:
    """The valid range where there is one, and otherwise what is possible."""
    possible: Range = declared.bounds if isinstance(declared, Parameter) else (declared.lower, declared.upper)
    ends = [bound if valid is None else valid for valid, bound in zip(declared.valid, possible, strict=True)]
    return [None if end is None or math.isinf(end) else Amount(end, declared.unit) for end in ends]


def _default(option: Option) -> str:
    text = str(option.default)
    return text if len(text) <= 40 else "(see the manual)"


def document(unit: Unit) -> Document:
    ports = [
        [name, type(p).__name__.lower(), p.kind.name, p.meaning] for name, p in unit.declared(Port).items()
    ]
    options = [
        [name, _default(o), o.meaning + (f": {', '.join(o.laws)}" if isinstance(o, Choice) else "")]
        for name, o in unit.declared(Option).items()
    ]
    given: dict[bool, list[list[Cell]]] = {True: [], False: []}
    for name, p in unit.declared(Parameter).items():
        origin = ": ".join(filter(None, unit.origin(name)))
        default = Amount(unit.values.get(name, math.nan), p.unit)
        given[isinstance(p, Input)].append([name, default, *_range(p), p.meaning, origin])
    variables: list[list[Cell]] = [
        [
            name + "[...]" * (v.over is not None),
            *(end or Amount(math.nan, v.unit) for end in _range(v)),
            v.meaning + " (state)" * isinstance(v, State),
        ]
        for name, v in unit.declared(Variable).items()
    ]
    headers = ["Name", "Default", "From", "To", "Meaning", "Provenance"]
    tables = [
        Table("Ports", ["Name", "Side", "Carries", "Meaning"], ports),
        Table("Options", ["Name", "Default", "Meaning"], options),
        Table("Inputs", headers, given[True]),
        Table("Parameters", headers, given[False]),
        Table("Variables", ["Name", "From", "To", "Meaning"], variables),
    ]
    return Document(type(unit).__name__, [_summary(type(unit))], [table for table in tables if table.rows])
