"""Write files whole or not at all, with users' text kept as text."""

import hashlib
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ._errors import InputError, printable, quote

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
UNFINISHED: set[Path] = set()
"""The scratch files of this process."""


def scratch_for(path: Path, kind: str = "partial") -> Path:
    return path.parent / f".{secrets.token_hex(6)}.{kind}"


def flush(path: Path) -> None:
    with open(path, "rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def cannot_write(path: Path) -> Iterator[None]:
    """Turn the system's refusal into a plain message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {quote(path, 200)}: {error.strerror or error}. Choose another place."
        ) from error


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends without an error."""
    path = Path(path)
    scratch = scratch_for(path)
    with cannot_write(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            UNFINISHED.add(scratch)
            yield scratch
            flush(scratch)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
            UNFINISHED.discard(scratch)


def discard_unfinished() -> None:
    """For a process that is about to end at once."""
    for scratch in list(UNFINISHED):
        with suppress(OSError):
            scratch.unlink()


def _inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    cell = printable(cell)
    return "'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def csv_text(table: "pd.DataFrame") -> str:
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        column = table[name].astype(object)
        safe[name] = column.map({cell: _inert(cell) for cell in column.dropna().unique()})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def file_name(text: str) -> str:
    """A name that is safe on every file system, and differs for different texts."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:40]
    return f"{plain or 'unnamed'}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def writable(folder: Path) -> bool:
    """It is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def require_folder(out: Path) -> Path:
    """Make sure now, before any slow work, that results can be written."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"Cannot write into {quote(out, 200)}: {error.strerror}. Choose another --out."
        ) from None
    return out


def cache_folder(name: str) -> Path:
    """Where compiled code and downloads are kept: ``BAYESFLUCT_CACHE``, or the user's cache."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("BAYESFLUCT_CACHE") or user_cache_path("bayesfluct")) / name
