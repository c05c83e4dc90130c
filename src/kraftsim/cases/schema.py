"""Checks a table of a case file against a pydantic model."""

from __future__ import annotations

import typing
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from kraftsim.cases.source import Key, Source
from kraftsim.core.errors import shorten, unknown_name


class Section(BaseModel):
    """A table of a case. It refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", defer_build=True)


S = TypeVar("S", bound=BaseModel)


def _keys_within(annotation: Any, seen: set[type]) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
        seen.add(annotation)
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from _keys_within(field.annotation, seen)
    for inner in typing.get_args(annotation):
        yield from _keys_within(inner, seen)


def validated(source: Source, data: Any, model: type[S], *keys: Key) -> S:
    """`data`, which stands under `keys` in the file, as a `model`."""
    try:
        return model.model_validate(data, context={"bare": False})
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is what to mend.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    place = [*keys, *first["loc"]]
    name = ".".join(str(key) for key in place)
    if first["type"] == "extra_forbidden":
        known = model.model_fields if len(first["loc"]) == 1 else dict.fromkeys(_keys_within(model, set()))
        message = str(unknown_name("key", place[-1], known))
    elif first["type"] == "missing":
        message = f"{name} is missing. Add it."
    elif first["type"] == "list_type" and f"[{name}]" in source.text:
        message = f"{name} is a list of tables. Head each with double brackets: [[{name}]]."
    else:
        problem = first["msg"].removeprefix("Value error, ").rstrip(".")
        message = f"{name}: {problem} (given: {shorten(first['input'])})."
    raise source.error(message, *place)


def flattened(table: Mapping[str, Any], leaves: frozenset[str] = frozenset({"value"})) -> dict[str, Any]:
    """Undo TOML's reading of `lime.flow = ...` as nested tables. A table with a key in `leaves` is a value."""
    flat: dict[str, Any] = {}
    for name, item in table.items():
        if isinstance(item, dict) and item and not leaves & item.keys():
            flat |= {f"{name}.{inner}": value for inner, value in flattened(item, leaves).items()}
        else:
            flat[name] = item
    return flat
