"""How results print in Python."""

from __future__ import annotations

import io
from importlib import import_module
from typing import Any

from rich.console import Console

from kraftsim.reports.document import Document
from kraftsim.reports.terminal import print_document


def document_of(result: Any) -> Document:
    """The document that the module named by the result's `view` makes of it."""
    return import_module(f"kraftsim.reports.views.{result.view}").document(result)


def text(result: Any) -> str:
    page = io.StringIO()
    print_document(document_of(result), "si", Console(file=page, width=120))
    return page.getvalue().rstrip()
