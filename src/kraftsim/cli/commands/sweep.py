"""kraftsim sweep"""

import contextlib
import sys

from kraftsim.cli.common import AsJson, CaseFile, Freed, Out, Settings, Units, UnitSystem, emit, open_case
from kraftsim.cli.executors import Processes, Scheduler, chosen_executor


def command(
    path: CaseFile,
    settings: Settings = None,
    free: Freed = None,
    workers: Processes = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    out: Out = None,
    units: Units = UnitSystem.mill,
) -> None:
    """Run the case's [sweep] section. If it is interrupted, the same command goes on from there."""
    from kraftsim.cases.sweep import sweep_case
    from kraftsim.reports.presenter import document_of

    case = open_case(path, settings, free)
    try:
        swept, progress = sweep_case(case, chosen_executor(workers, scheduler), out)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to go on from the finished points.", file=sys.stderr)
        raise
    content = {"values": swept.values, "table": swept.table, "warnings": swept.warnings}
    emit(lambda: document_of(swept), content if as_json else None, out, units)
    if progress is not None:
        with contextlib.suppress(OSError):
            progress.unlink()
