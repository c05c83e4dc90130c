"""Documents in a terminal."""

from __future__ import annotations

import re

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from kraftsim.reports.document import Document, Table
from kraftsim.reports.tables import converted, number_text

# Control characters, and those that reverse the direction of text.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_REDIRECTED_WIDTH = 140


def plain(text: object, style: str = "") -> Text:
    """Text in which neither markup nor an escape sequence has any effect."""
    return Text(_UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], str(text)), style=style)


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = _REDIRECTED_WIDTH
    return made


def print_table(table: Table, units: str, out: Console) -> None:
    headers, rows = converted(table, units)
    drawn = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, header in enumerate(headers):
        numeric = any(isinstance(row[i], int | float) for row in rows)
        drawn.add_column(plain(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*(plain(number_text(cell)) for cell in row))
    out.print()
    if table.title:
        out.print(plain(table.title, "bold"))
    out.print(drawn)
    if table.note:
        out.print(plain(table.note, "dim"))


def print_document(document: Document, units: str, out: Console) -> None:
    out.print(plain(document.title, "bold"))
    for sentence in document.summary:
        out.print(plain(sentence), soft_wrap=True)
    for table in document.answer:
        print_table(table, units, out)
    if document.warnings:
        out.print()
    for warning in document.warnings:
        out.print(plain(f"Warning: {warning}", "yellow"), soft_wrap=True)
