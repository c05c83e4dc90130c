"""Reading users' text files, and writing ours so that a failure leaves the old file whole."""

from __future__ import annotations

import codecs
import difflib
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from kraftsim.core.errors import InputError

PathLike = str | os.PathLike[str]
_MOST_LOOKED_AT = 2000
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def missing_file(file: Path) -> InputError:
    """An error that suggests a file of nearly that name, in the same folder or in one just below it."""
    nearby: dict[str, Path] = {}
    with suppress(OSError, ValueError):
        for pattern in ("*", "*/*"):
            nearby = {path.name: path for path in islice(file.parent.glob(pattern), _MOST_LOOKED_AT)} | nearby
    close = difflib.get_close_matches(file.name, nearby, n=1, cutoff=0.8)
    return InputError(
        f"{file} does not exist. " + (f"Did you mean {nearby[close[0]]}?" if close else "Check the path.")
    )


def check_folder(folder: Path) -> None:
    """Refuse a place for results that cannot take them."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Name a folder for the report.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Name another folder for the report.")


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    file = Path(path)
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{file} is a folder or a device. Give the path of a file.")
        if status.st_size > limit:
            raise InputError(
                f"{file} is {status.st_size / 1e6:.1f} MB, above the limit of {limit / 1e6:g} MB "
                "for this kind of file. Check that it is the right file, or split it."
            )
        return file.read_bytes()
    except FileNotFoundError:
        raise missing_file(file) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def unicode_encoding(content: bytes) -> str | None:
    """The Unicode encoding that `content` is evidently in; None if it must be a code page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def code_page(content: bytes) -> str:
    """The encoding of text that is not Unicode. Statistics mislead on a few accents, so rules come first."""
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a stray byte
    if re.search(rb"[\xc0-\xff]{4}|[\x81-\x9f][\x40-\xfc][\x81-\x9f][\x40-\xfc][\x81-\x9f]", sample):
        from charset_normalizer import from_bytes

        letters = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]+", sample))
        best = from_bytes(letters, cp_isolation=_OTHER_SCRIPTS).best()
        return best.encoding if best else "cp1251"
    central = rb"[A-Za-z][\xb3\xb9\xbf][a-z]|[\x8c\x8d\x8f\x9a\x9c\x9d\x9e\x9f][a-z]|[a-z][\x9c\x9d\x9f]"
    return "cp1250" if re.search(central, sample) else "cp1252"


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block ends without an error."""
    target = Path(path)
    temporary = target.parent / f".{secrets.token_hex(4)}-{target.name}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror or error}. "
            "Close it in other programs, or choose another place."
        ) from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
