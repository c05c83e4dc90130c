"""kraftsim simulate"""

from pathlib import Path
from typing import Annotated

import typer

from kraftsim.cli.common import (
    AsJson,
    CaseFile,
    Freed,
    Out,
    Settings,
    Solver,
    Units,
    UnitSystem,
    emit_result,
    open_case,
)


def command(
    path: CaseFile,
    settings: Settings = None,
    free: Freed = None,
    duration: Annotated[str | None, typer.Option(help='How long to run, such as "8 h".')] = None,
    start: Annotated[Path | None, typer.Option(help="Start from this saved result.")] = None,
    method: Annotated[str | None, typer.Option(help="integrate or collocation.")] = None,
    solver: Solver = "bundled",
    as_json: AsJson = False,
    out: Out = None,
    units: Units = UnitSystem.mill,
) -> None:
    """Run the case's [simulate] section through time."""
    from kraftsim.cases.simulate import simulate_case

    case = open_case(path, settings, free)
    given = {"duration": duration, "start": start, "method": method, "solver": solver}
    result = simulate_case(case, **{key: value for key, value in given.items() if value is not None})
    emit_result(result, case, as_json, out, units)
