"""The options that say where independent tasks run."""

from __future__ import annotations

from typing import Annotated

import typer

from kraftsim.core.errors import InputError

Processes = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Local processes. By default, as many as pay.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]


def chosen_executor(workers: int | None, scheduler: str | None) -> int | str | None:
    if workers is not None and scheduler is not None:
        raise InputError("Give either --workers or --scheduler, not both.")
    return workers if scheduler is None else scheduler
