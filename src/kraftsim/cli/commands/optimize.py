"""kraftsim optimize"""

from typing import Annotated

import typer

from kraftsim.cli.common import (
    AsJson,
    CaseFile,
    Freed,
    Out,
    Settings,
    Units,
    UnitSystem,
    emit,
    open_case,
    result_json,
)
from kraftsim.cli.executors import Processes, Scheduler, chosen_executor


def command(
    path: CaseFile,
    settings: Settings = None,
    free: Freed = None,
    front: Annotated[bool, typer.Option("--front", help="Trace the case's [optimize.front].")] = False,
    starts: Annotated[int | None, typer.Option(metavar="N", help="Search from this many starts.")] = None,
    solver: Annotated[str, typer.Option(help="bundled or cyipopt.")] = "bundled",
    workers: Processes = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    out: Out = None,
    units: Units = UnitSystem.mill,
) -> None:
    """Find the best decisions of the case's [optimize] section."""
    from kraftsim.cases.optimize import front_of_case, optimize_case
    from kraftsim.reports.presenter import document_of

    case, executor = open_case(path, settings, free), chosen_executor(workers, scheduler)
    traced = front_of_case(case, starts, executor, solver) if front else None
    optima = traced.optima if traced else [optimize_case(case, starts, executor, solver)]
    for optimum in optima if out is not None else ():
        optimum.result.details.record |= case.record()
    best, content = optima[0], None
    if as_json:
        profiles = {name: {"time": t, "values": v} for name, (_, t, v) in best.summary.profiles.items()}
        content = result_json(best.result) | {"objective": best.objective, "duration": best.duration}
        content |= {"decisions": best.summary.constants | profiles, "limits": best.limit_rows()}
        content |= {"front": traced.rows(), "warnings": traced.warnings} if traced else {}
    emit(lambda: document_of(traced or best), content, out, units)
