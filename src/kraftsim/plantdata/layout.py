"""Which cells belong to which tag, in wide tables, long tables and tables with a time beside each tag."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kraftsim.core.errors import listing
from kraftsim.plantdata import vocabulary as vocab
from kraftsim.plantdata.fields import Field
from kraftsim.plantdata.log import Log
from kraftsim.plantdata.quality import quality_stem, speaks_of_quality
from kraftsim.plantdata.timecolumns import Clock


@dataclass(eq=False)
class Source:
    """A column of values. In a long table its rows are shared out among the tags in `Layout.keys`."""

    field: Field
    clock: Clock | None
    tag: str = ""
    unit: str = ""
    qualities: list[Field] = dataclasses.field(default_factory=list)
    units: Field | None = None


@dataclass
class Layout:
    name: str
    sources: list[Source]
    texts: list[Field]
    keys: list[Field] = dataclasses.field(default_factory=list)
    unnamed: list[Field] = dataclasses.field(default_factory=list)

    def series(self) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the tags of a long table. Case and spacing do not matter."""
        codes, labels = self.keys[0].labels
        for key in self.keys[1:]:
            more, names = key.labels
            codes, pairs = pd.factorize(codes.astype(np.int64) * len(names) + more)
            labels = [f"{labels[pair // len(names)]} {names[pair % len(names)]}".strip() for pair in pairs]
        merged, _ = pd.factorize(np.array([vocab.tag_key(label) for label in labels], dtype=object))
        return merged[codes], [labels[first] for first in np.unique(merged, return_index=True)[1]]


def find_layout(fields: list[Field], clocks: list[Clock], log: Log) -> Layout:
    if clocks and (long := _long([f for clock in clocks for f in clock.fields], clocks[0], log)):
        return long
    name = "a time column beside each tag" if len(clocks) > 1 else "wide"
    layout = Layout(name, [], [])
    groups: list[tuple[Clock | None, list[Field]]] = [(clock, clock.fields) for clock in clocks]
    for clock, own in groups or [(None, fields)]:
        _add_wide(layout, clock, own, alone=len(clocks) < 2)
    _make_distinct(layout.sources, log)
    return layout


def _repeats(clock: Clock, keys: list[Field]) -> float:
    """The share of the rows whose time and `keys` are those of an earlier row."""
    columns = [column.field for column in clock.columns] + keys
    return float(
        pd.DataFrame({i: column.column.labels()[0] for i, column in enumerate(columns)}).duplicated().mean()
    )


def _tag_columns(headed: list[Field], texts: list[Field], values: list[Field], clock: Clock) -> list[Field]:
    """The columns that say which tag a row is about. `headed` are those whose heading may mean "tag"."""
    generic = values[0].key in vocab.VALUE_WORDS
    mentioning = [f for f in texts if not vocab.TAG_WORDS.isdisjoint(vocab.words(f.heading))]
    keys = (
        (headed or mentioning)[:1]
        if generic
        else [f for f in headed[:1] if "tag" in f.key and len(values) == 1]
    )
    # Where times repeat, a sampling point, say, may tell their rows apart.
    others = [
        f for f in texts if f not in keys and 2 * len(set(map(vocab.tag_key, f.sample))) <= len(f.sample) + 1
    ]
    if (others or (headed and not keys)) and (repeats := _repeats(clock, keys)) > 0.3:
        tried = [f for f in headed if f.is_text and f not in keys] + others
        keys = [f for f in tried if _repeats(clock, [*keys, f]) < repeats / 3][:1] + keys
    return keys


def _long(fields: list[Field], clock: Clock, log: Log) -> Layout | None:
    qualities = [f for f in fields if quality_stem(f) == ""]
    units = next((f for f in fields if f.key in vocab.UNIT_WORDS), None)
    rest = [f for f in fields if f not in qualities and f is not units]
    headed = sorted(
        (f for f in rest if f.key in vocab.TAG_WORDS), key=lambda f: ("tag" not in f.key, not f.is_text)
    )
    texts = [f for f in rest if f.is_text and f.key not in vocab.VALUE_WORDS]
    numeric = [f for f in rest if f not in texts and f not in headed[:1] and f.sample]
    values = [f for f in numeric if f.key in vocab.VALUE_WORDS][:1] or numeric
    if not values or not (headed or texts):
        return None
    keys = _tag_columns(headed, texts, values, clock)
    if not keys:
        return None
    if unused := [f.heading for f in numeric if f not in values and f not in keys]:
        log.warn(
            f"The table is long, and its values are in {values[0].heading!r}. Not read: {listing(unused)}."
        )
    # Under "Time, Liquor, EA" the tags are "Green EA" and "White EA".
    labels_suffice = len(values) == 1 and (
        values[0].key in vocab.VALUE_WORDS
        or keys[-1] in headed
        or any(map(str.isdigit, "".join(keys[-1].sample)))
    )
    sources = []
    for value in values:
        name, unit = vocab.split_unit(value.heading)
        unit = unit or ("" if units else value.unit)
        sources.append(Source(value, clock, "" if labels_suffice else name, unit, qualities, units))
    return Layout("long", sources, [f for f in texts if f not in keys], keys)


def _add_wide(layout: Layout, clock: Clock | None, fields: list[Field], alone: bool) -> None:
    sources: list[Source] = []
    waiting: list[Source] = []  # those that a plain "Quality" column to their right would judge
    leading: list[Field] = []
    for column in fields:
        stem = quality_stem(column)
        about = [s for s in sources if stem and stem in (vocab.word_key(s.tag), s.field.key)]
        in_group = bool(sources) and (not alone or sources[-1].field.key in vocab.VALUE_WORDS)
        # "Pump status" may be on or off, which is no judgement of "Pump".
        if about and (
            speaks_of_quality(column)
            or not ("status" in column.key and (column.is_text or column.numbers.has_numbers()))
        ):
            about[-1].qualities.append(column)
        elif stem == "" and (
            speaks_of_quality(column)
            or in_group
            or (sources and column.key == "quality" and len(set(column.sample)) < 4 and not column.is_text)
        ):
            for source in waiting or sources[-1:]:
                source.qualities.append(column)
            leading += [] if sources else [column]
            waiting = []
        elif (
            column.key in vocab.UNIT_WORDS
            and sources
            and (column.is_text or not column.numbers.has_numbers())
        ):
            sources[-1].units = column
        elif (
            column.is_text
            or column.is_stamped
            or (vocab.names_time(column.heading) and not column.numbers.has_numbers())
        ):
            layout.texts.append(column)
        elif name := _name(column, clock, alone, first=not sources):
            tag, unit = vocab.split_unit(name)
            unit = unit or vocab.split_unit(column.heading)[1] or column.unit
            if clock and not column.heading and not sources:
                unit = unit or clock.main.field.unit
            sources.append(Source(column, clock, tag, unit))
            waiting.append(sources[-1])
        else:
            layout.unnamed.append(column)
    for source in sources:
        source.qualities += leading
    layout.sources += sources


def _name(column: Field, clock: Clock | None, alone: bool, first: bool) -> str:
    """The tag. Where the heading is blank or says only "Value", it stands above, or over the time."""
    time = clock.columns[0].field if clock else None
    if column.heading and column.key not in vocab.VALUE_WORDS:
        plain = re.fullmatch(r"(.+?)[\s_.:-]+(value|valuey|valor)", column.heading, re.IGNORECASE)
        return plain[1] if plain and time and time.heading.startswith(plain[1]) else column.heading
    if time is None:
        return column.heading
    if column.heading:
        over_time = time.above if first and not alone else ""
        is_title = alone and vocab.word_key(time.above) not in vocab.TAG_WORDS | {""}
        return ("" if is_title else column.above) or over_time or column.heading
    return column.above or (time.heading if first and not vocab.names_time(time.heading) else "")


def _make_distinct(sources: list[Source], log: Log) -> None:
    """Where tags collide, the brackets or the row above were part of the name."""
    stems = Counter(vocab.tag_key(vocab.split_heading(s.field.heading)[0]) for s in sources)
    headings = Counter(vocab.tag_key(source.field.heading) for source in sources)
    for source in sources:
        heading, group = source.field.heading, source.field.above_left
        if not heading or source.field.key in vocab.VALUE_WORDS:
            continue
        if headings[vocab.tag_key(heading)] > 1:
            twins = {s.field.above_left for s in sources if s.field.heading == heading}
            source.tag = f"{group} {source.tag}".strip() if len(twins) > 1 else source.tag
        elif stems[vocab.tag_key(vocab.split_heading(heading)[0])] > 1:
            source.tag = heading
    seen: Counter[str] = Counter()
    for source in sources:
        seen[vocab.tag_key(source.tag)] += 1
        if (count := seen[vocab.tag_key(source.tag)]) > 1:
            source.tag = f"{source.tag} #{count}"
            log.warn(f"{log.name(source.field.column)} repeats an earlier tag, and is named {source.tag!r}.")
