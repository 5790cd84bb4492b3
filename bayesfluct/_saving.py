"""Change a folder's results as a whole or not at all.

Within `together`, each result file is written under a hidden name. They take their places only once
all are whole, with Ctrl-C held back; if a step of that fails, the earlier files are put back.
"""

import errno
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ._files import UNFINISHED, PathLike, atomic, cannot_write, csv_text, flush, scratch_for

if TYPE_CHECKING:
    import pandas as pd

SWAPPING = threading.Lock()
"""Held while files change places. A process that means to end at once must wait for it."""


class Change:
    """The files of one `together`."""

    def __init__(self) -> None:
        self.staged: dict[Path, Path | None] = {}
        """For each result, the file that will replace it; None if it is to go."""
        self.done = self.interrupted = self.holding = False

    def remove(self, path: Path) -> None:
        """A file of the earlier result, unless the new one has it too."""
        if path.is_file():
            self.staged.setdefault(path, None)

    def hear(self, *_: object) -> None:
        """Python drops an interrupt that is raised within a finaliser, so it is noted as well."""
        self.interrupted = True
        if not self.holding:
            raise KeyboardInterrupt

    def swap(self) -> None:
        begun: dict[Path, Path | None] = {}  # where each earlier file waits, if there was one
        try:
            for path, new in self.staged.items():
                with cannot_write(path):
                    if path.is_dir():
                        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                    begun[path] = earlier = scratch_for(path, "old") if path.exists() else None
                    if earlier:
                        os.replace(path, earlier)
                    if new:
                        os.replace(new, path)
        except BaseException:
            for path, earlier in begun.items():
                with cannot_write(path):
                    if earlier is None or earlier.exists():
                        path.unlink(missing_ok=True)
                    if earlier and earlier.exists():
                        os.rename(earlier, path)
            raise
        self.done = True
        for earlier in filter(None, begun.values()):
            with suppress(OSError):
                earlier.unlink()


class _Current(threading.local):
    change: Change | None = None


_CURRENT = _Current()
LATEST: list[Change] = []
"""The last change that was begun, if any, for the message after Ctrl-C."""


@contextmanager
def together() -> Iterator[Change]:
    """The result files that this thread writes in the block appear at its end, or none does."""
    change, outer = Change(), _CURRENT.change
    listening = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    try:
        _CURRENT.change, LATEST[:] = change, [change]
        if listening:
            signal.signal(signal.SIGINT, change.hear)
        yield change
        change.holding = True
        with SWAPPING:
            if not change.interrupted:
                change.swap()
    finally:
        change.holding, _CURRENT.change = True, outer
        for scratch in filter(None, change.staged.values()):
            with suppress(OSError):
                scratch.unlink()
            UNFINISHED.discard(scratch)
        if listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if change.interrupted:
        raise KeyboardInterrupt


@contextmanager
def result_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to. Outside `together`, it replaces `path` at once."""
    path, change = Path(path), _CURRENT.change
    if change is None:
        with atomic(path) as scratch:
            yield scratch
        return
    scratch = change.staged.get(path) or scratch_for(path)
    change.staged[path] = scratch
    UNFINISHED.add(scratch)
    with cannot_write(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        flush(scratch)


def write_text(text: str, path: PathLike) -> Path:
    with result_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return Path(path)


def write_csv(table: "pd.DataFrame", path: PathLike) -> Path:
    return write_text(csv_text(table), path)
