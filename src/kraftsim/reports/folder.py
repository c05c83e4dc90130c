"""The files that `--out` writes."""

from __future__ import annotations

from pathlib import Path

from kraftsim.reports.document import Document


def write_report(document: Document, folder: Path, units: str) -> list[Path]:
    """Write the document's files into `folder`, and return their paths."""
    for name, write in document.files.items():
        write(folder / name)
    return [folder / name for name in document.files]
