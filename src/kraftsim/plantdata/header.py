"""Finding the header among titles, descriptions and units."""

from __future__ import annotations

import enum
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from kraftsim.core.errors import InputError
from kraftsim.plantdata import vocabulary as vocab
from kraftsim.plantdata.grid import shape_of
from kraftsim.plantdata.numbers import number_form
from kraftsim.plantdata.stamps import stamp_form

HEAD_ROWS = 300
_TAG_LIKE = re.compile(r"(?=.*\d)(?=.*[A-Za-z])\S{4,}")


class Kind(enum.Enum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    STAMP = enum.auto()
    STATUS = enum.auto()
    TEXT = enum.auto()


def kind_of(cell: str) -> Kind:
    return _kind_of_shape(shape_of(cell[:200]))


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if not shape:
        return Kind.EMPTY
    shape = re.sub(r"\d", "0", shape)
    if number_form(shape):
        return Kind.NUMBER
    if stamp_form(shape):
        return Kind.STAMP
    return Kind.STATUS if vocab.is_status(shape) else Kind.TEXT


@dataclass
class Header:
    row: int  # rows are counted from 0
    body: int  # the first row of data
    names: list[str]
    units: list[str]
    above: list[str]  # the row of tags over "Time, Value" pairs, or of groups over repeated names


def find_header(path: Path, rows: list[list[str]], chosen: int | None) -> Header:
    """The header in the first `rows` of a table; `chosen` is its row if the user gave it, counted from 1."""
    table = _Head(rows)
    if chosen is not None:
        if chosen >= len(rows):
            raise InputError(f"{path}: header_row is {chosen}, but the search ends at row {len(rows)}.")
        first = next((row for row in range(chosen, len(rows)) if table.has_values(row)), chosen)
        return table.header(chosen - 1, first)
    if not table.valued:
        raise InputError(
            f"{path} has no numbers in its first {len(rows)} rows. Check that the export holds data, "
            "and the options delimiter and sheet."
        )
    for first in filter(table.starts_data, range(1, len(rows))):
        candidates = [row for row in range(first) if table.could_name(row)]
        if candidates:
            return table.header(max(candidates, key=lambda row: table.merit(row, candidates, first)), first)
    raise InputError(
        f"{path}: no row above the data names the columns. Add a row of tags, or give its number as "
        "header_row."
    )


class _Head:
    """The top of a table, and what kind of cell each of its columns holds."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows = rows
        self.kinds = [[kind_of(cell) for cell in row] for row in rows]
        with_values = [row for row in range(len(rows)) if self.has_values(row)]
        # Titles hold dates and numbers too, so the columns are judged further down.
        usable = [row for row in with_values if not vocab.is_summary(next(filter(None, rows[row])))]
        widest = max((len(list(filter(None, rows[row]))) for row in usable), default=0)
        usable = [row for row in usable if len(list(filter(None, rows[row]))) >= min(2, widest)]
        typical = usable[len(usable) // 2 :]
        counts = [Counter(column) for column in zip(*(self.kinds[row] for row in typical), strict=True)]
        self.stamped = [
            i for i, n in enumerate(counts) if n[Kind.STAMP] > max(n[Kind.NUMBER], n[Kind.TEXT] - 1)
        ]
        self.valued = [
            i
            for i, n in enumerate(counts)
            if i not in self.stamped and n[Kind.NUMBER] + n[Kind.STATUS] > max(0, n[Kind.TEXT] - 1)
        ] or [i for i, n in enumerate(counts) if n[Kind.NUMBER]]
        self.filled = [i for i, n in enumerate(counts) if n[Kind.EMPTY] < len(typical)]

    def has_values(self, row: int) -> bool:
        return Kind.NUMBER in self.kinds[row] or Kind.STAMP in self.kinds[row]

    def _is_data(self, row: int) -> bool:
        kinds = self.kinds[row]
        if self.stamped:
            return any(kinds[i] is Kind.STAMP for i in self.stamped)
        found = [kinds[i] for i in self.valued]
        return found.count(Kind.NUMBER) > found.count(Kind.TEXT) and not self._is_units(row)

    def starts_data(self, row: int) -> bool:
        """A row like the data, unless a better header follows: a title can hold a date as well."""
        if not self._is_data(row):
            return False
        following = next((r for r in range(row + 1, len(self.rows)) if any(self.rows[r])), None)
        if following is None or self._is_data(following) or not self.could_name(following):
            return True
        return (
            self._named(following) < max(map(self._named, range(row)))
            or any(self.rows[following] == self.rows[earlier] for earlier in range(row))
            or not any(map(self._is_data, range(following, len(self.rows))))
        )

    def _named(self, row: int) -> int:
        return sum(bool(self.rows[row][i]) for i in self.filled)

    def _labelled(self, row: int, labels: frozenset[str]) -> bool:
        first = next((i for i, cell in enumerate(self.rows[row]) if cell), 0)
        return vocab.word_key(self.rows[row][first]) in labels and (first not in self.valued or not first)

    def _is_units(self, row: int) -> bool:
        cells = [
            self.rows[row][i]
            for i in self.valued
            if self.rows[row][i] and self.kinds[row][i] is not Kind.NUMBER
        ]
        found = sum(vocab.is_unit(cell) or vocab.unbracketed(cell) != cell for cell in cells)
        labelled = self._labelled(row, vocab.UNIT_WORDS) and not any(map(vocab.names_time, self.rows[row]))
        lone_dash = set(cells) <= {"-"} and self.has_values(row)
        return (
            bool(cells) and not lone_dash and (2 * found >= len(cells) or (labelled and bool(self.stamped)))
        )

    def could_name(self, row: int) -> bool:
        kinds = [self.kinds[row][i] for i in self.filled]
        if Kind.STAMP in kinds or self.rows[row][0].lower().startswith("sep="):
            return False
        timed = any(map(vocab.names_time, self.rows[row]))
        texts = kinds.count(Kind.TEXT) + kinds.count(Kind.STATUS)
        if not texts or (kinds.count(Kind.NUMBER) >= texts and not timed):
            return False
        # A tag may stand over its own time column, with nothing over its values.
        beside = len(self.stamped) > 1 or len(self.filled) == 2
        covered = sum(
            bool(self.rows[row][i] or (beside and i - 1 in self.stamped and self.rows[row][i - 1]))
            for i in self.valued
        )
        return 2 * covered > len(self.valued) or (timed and covered > 0)

    def merit(self, row: int, candidates: list[int], first: int) -> tuple[object, ...]:
        cells = self.rows[row]
        names = [cells[i] for i in self.valued if cells[i]]
        # Descriptions, units and rows of status text lie under a header, and titles over it.
        under_header = any(
            row - 3 <= other < row and self._named(other) >= len(names) for other in candidates
        )
        status = all(self.kinds[row][i] in (Kind.STATUS, Kind.EMPTY) for i in self.valued) and bool(names)
        timed = any(map(vocab.names_time, cells))
        units = self._is_units(row) and not (timed and not self._timed_above(row, candidates))
        units = units or (
            self._is_units(row) and all(vocab.is_unit(vocab.unbracketed(n)) and len(n) > 1 for n in names)
        )
        return (
            not (under_header and (units or status)),
            not self._labelled(row, vocab.DESCRIPTION_WORDS),
            len(names) >= len(self.valued)
            or not any(self._named(other) > self._named(row) for other in candidates),
            timed and all(vocab.word_key(name) in vocab.VALUE_WORDS | vocab.QUALITY_WORDS for name in names),
            len(self.valued) > 1 and self._labelled(row, vocab.TAG_WORDS),
            len(names) > 1 and all(_TAG_LIKE.fullmatch(vocab.split_unit(name)[0]) for name in names),
            timed,
            all(any(self.rows[between]) for between in range(row, max(candidates) + 1)),
            self._named(row),
            row,
        )

    def _timed_above(self, row: int, candidates: list[int]) -> bool:
        return any(any(map(vocab.names_time, self.rows[other])) for other in candidates if other < row)

    def header(self, row: int, first: int) -> Header:
        names = list(self.rows[row])
        nearby = [r for r in range(row - 1, max(row - 4, -1), -1) if any(self.rows[r])]
        under = [r for r in range(row + 1, first) if any(self.rows[r])]
        units_row = next((r for r in under if self._is_units(r)), None)
        if units_row is None:
            units_row = next(
                (r for r in nearby if self._is_units(r) and len(self.valued) > 1 and self._named(r) > 1), None
            )
        units = (
            [""] * len(names) if units_row is None else [vocab.unbracketed(c) for c in self.rows[units_row]]
        )
        # Whatever holds a value is data, so that a first row with a fault is reported and not skipped.
        statuses = [
            r for r in under if all(self.kinds[r][i] in (Kind.STATUS, Kind.EMPTY) for i in self.valued)
        ]
        data = [
            r
            for r in under
            if r > (units_row or 0) and (self.has_values(r) or (r in statuses and not self.stamped))
        ]
        over = [r for r in nearby if r != units_row and not self._labelled(r, vocab.DESCRIPTION_WORDS)]
        over.sort(key=lambda r: -sum(bool(_TAG_LIKE.fullmatch(cell)) for cell in self.rows[r]))
        if names[0].startswith("#") and len(names[0]) > 1:
            names[0] = names[0].lstrip("# ")
        return Header(
            row, min([first, *data]), names, units, self.rows[over[0]] if over else [""] * len(names)
        )
