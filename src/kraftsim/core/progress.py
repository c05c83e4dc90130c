"""How long work tells whoever is watching how far it has come."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Update = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Update]]

_display: ContextVar[Display | None] = ContextVar("progress_display", default=None)


@contextmanager
def displayed_by(display: Display | None) -> Iterator[None]:
    """Send the progress of work inside the block to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def progress(label: str, total: float) -> Iterator[Update]:
    """Yield a function to call with the amount done so far. Only the outermost task is shown."""
    display = _display.get()
    if display is None:
        yield lambda done: None
        return
    with display(label, total) as update, displayed_by(None):
        yield update
