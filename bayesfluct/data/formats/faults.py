"""Tell a damaged file from a sound one that holds something we cannot read."""

import gzip
import json
import lzma
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import ParseError

from ..._errors import InputError, printable


class Damaged(ValueError):
    """The bytes break their format's own rules."""


class Unreadable(ValueError):
    """One object of a sound file. The message says what it is, as in 'a function'."""


_DAMAGE = (
    *(Damaged, EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile),
    *(json.JSONDecodeError, ParseError, struct.error),
    OSError,  # the bytes are in memory, so this comes from HDF5, Arrow or bzip2
)


@contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """The libraries behind each format raise errors of any type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = printable(error)[:160] or type(error).__name__
        if isinstance(error, _DAMAGE):
            problem = f"it is damaged or cut short ({cause}). Copy or export it again."
        else:
            problem = f"{cause.rstrip('.')}. Save the table alone, or as CSV."
        raise InputError(f"{source} cannot be read as {kind}: {problem}") from error
