"""Progress on stderr, for work that turns out to be long."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from kraftsim.core.progress import Update
from kraftsim.reports.terminal import console, plain

_QUIET_FOR = 1.0  # s
_BETWEEN_LOG_LINES = 5.0  # s


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Update]:
    """A moving bar in a terminal, and an occasional line in a log."""
    out, due = console(stderr=True), time.monotonic() + _QUIET_FOR
    bar: Any = None

    with ExitStack() as stack:

        def update(done: float) -> None:
            nonlocal bar, due
            if time.monotonic() < due:
                return
            share = min(done / total, 1.0) if total else 1.0
            if not out.is_terminal:
                out.print(plain(f"{label} [{'#' * round(20 * share):<20}] {share:.0%}"))
                due = time.monotonic() + _BETWEEN_LOG_LINES
                return
            if bar is None:
                from rich.markup import escape
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=out, transient=True, redirect_stdout=False))
                bar.add_task(escape(plain(label).plain), total=1.0)
            bar.update(bar.task_ids[0], completed=share)

        yield update
