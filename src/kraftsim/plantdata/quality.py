"""Quality columns, in words or in the codes of OPC and of historians."""

from __future__ import annotations

import re

import numpy as np

from kraftsim.core.errors import listing
from kraftsim.plantdata import vocabulary as vocab
from kraftsim.plantdata.fields import Field
from kraftsim.plantdata.log import Log

_GOOD = re.compile(
    r"good.*|ok|g|bo[ma]|buen[oa]|gut|valid[oa]?|normal|approved|aprovado|aprobado|final|pass(ed)?"
)
_BAD = re.compile(
    r"(bad|uncertain|question|suspect|doubt|invalid|ruim|incert|inciert|du[vd]|rej|rechaz).*|mal[oa]?|m[au]+|b"
)
_TRUE, _FALSE = (
    ("true", "verdadeiro", "verdadero", "yes", "sim", "si", "1"),
    ("false", "falso", "no", "nao", "0"),
)
_GOOD_OPC = range(192, 220)


def quality_stem(field: Field) -> str | None:
    """The tag that a heading such as "FI-101 quality" is about: empty for "Quality", else None."""
    if vocab.words(field.heading)[:1] == ["q"] and not speaks_of_quality(field):  # Q is more often a flow.
        return None
    if field.key in vocab.QUALITY_WORDS:
        return ""
    parts = vocab.words(field.heading)
    if len(parts) > 1 and parts[-1] in vocab.QUALITY_WORDS:
        return "".join(parts[:-1])
    return "".join(parts[1:]) if len(parts) > 1 and parts[0] in vocab.QUALITY_WORDS else None


def _key(label: str) -> str:
    return re.sub(r"[.,]0+$", "", label) if re.fullmatch(r"-?\d+([.,]0+)?", label) else vocab.word_key(label)


def _code(key: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", key):
        return int(key, 16)
    return int(key) if re.fullmatch(r"-?\d{1,12}", key) else None


def speaks_of_quality(field: Field) -> bool:
    """Whether its cells are plainly qualities, and not a pump's status or a product's grade."""
    labels = field.labels[1]
    if len(labels) > 60:
        return False
    keys = [_key(label) for label in labels]
    worded = any(len(key) > 1 and (_GOOD.fullmatch(key) or _BAD.fullmatch(key)) for key in keys)
    return worded or "192" in keys or field.key in ("questionable", "isgood", "percentgood")


def shared_codes(fields: list[Field]) -> list[str | int] | None:
    """OPC's good codes, if the file uses them: a column that is all zeros is then all bad."""
    keys = {_key(label) for field in dict.fromkeys(fields) for label in field.labels[1]}
    return [*_GOOD_OPC, *(key for key in keys if _GOOD.fullmatch(key))] if "192" in keys else None


def bad_rows(field: Field, rows: np.ndarray, stated: list[str | int] | None, log: Log) -> np.ndarray:
    """For every row, whether the quality column condemns it. Only `rows` hold data."""
    codes, labels = field.labels
    keys = [_key(label) for label in labels]
    used = {keys[code] for code in np.unique(codes[rows])} - {""}
    good = {_key(str(word)) for word in stated} if stated is not None else _good_keys(field, used)
    if good is None:
        row = next(row for row in rows if keys[codes[row]])
        raise log.error(
            row,
            field.column,
            f"it is ambiguous which of the qualities {listing(sorted(used))} mean good. "
            "List the good ones in the option good_quality.",
        )
    shown = sorted({label for label, key in zip(labels, keys, strict=True) if key in good & used})
    log.detected.setdefault("good quality", listing(shown) or "none")
    return np.array([bool(key) and key not in good for key in keys])[codes]


def _good_keys(field: Field, used: set[str]) -> set[str] | None:
    codes = {key: code for key in used if (code := _code(key)) is not None}
    worded = {key for key in used if _GOOD.fullmatch(key)}
    heading = set(vocab.words(field.heading)) | {field.key}
    if used <= {*_TRUE, *_FALSE}:
        if "questionable" in heading:
            return set(_FALSE)
        if heading & {"good", "isgood", "valid"} or (not codes and not heading & {"flag"}):
            return set(_TRUE)
        return used if len(used) < 2 else None
    if any(code in _GOOD_OPC for code in codes.values()):
        return worded | {key for key, code in codes.items() if code in _GOOD_OPC}
    if worded or not codes:
        condemned = all(_BAD.fullmatch(key) or vocab.is_status(key) for key in used)
        return worded if worded or condemned else None
    if max(codes.values()) == 100 and min(codes.values()) >= 0:
        return {"100"}
    # OPC UA and PI write zero for good, and large or negative codes for faults.
    if all(code <= 0 or code > 0xFFFF for code in codes.values()):
        return {key for key, code in codes.items() if 0 <= code < 0x40000000}
    return None
