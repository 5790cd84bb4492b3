"""Notices on standard error. A command that ends in an answer keeps all within one screen."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import log, plural, printable
from .._progress import PROGRESS_LINES, one_bar

MOST_LINES = 30
_ANSWER_LINES = 18  # at most; see `reporting.screen`
_EARLY_LINES = MOST_LINES - _ANSWER_LINES - PROGRESS_LINES - 1  # one counts those left out


class Terminal(logging.Handler):
    """While `brief`, it drops details, and holds back the notices that would fill the screen."""

    def __init__(self) -> None:
        super().__init__()
        self.brief, self.lines, self.notices = False, 0, 0
        self.held: list[str] = []

    def _write(self, text: str) -> None:
        self.lines += 1
        print(text, file=sys.stderr, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if not self.brief or record.module == "_progress":
            self._write(text)
        elif not getattr(record, "detail", False):
            self.notices += 1
            (self._write if self.notices <= _EARLY_LINES else self.held.append)(text)

    def answer(self, lines: list[str]) -> None:
        """The notices that were held back come first, as far as there is room."""
        room = MOST_LINES - self.lines - len(lines)
        shown = self.held if len(self.held) <= room else self.held[: max(room - 1, 0)]
        for text in shown:
            self._write(text)
        if left := len(self.held) - len(shown):
            more = plural(left, "more notice")
            self._write(f"{more}: see Data in the report, or give --verbose.")
        self.held = []
        print(*lines, sep="\n")


@contextmanager
def one_screen(verbose: bool) -> Iterator[Terminal]:
    terminal = next(handler for handler in log.handlers if isinstance(handler, Terminal))
    terminal.brief = not verbose
    try:
        with one_bar(not verbose):
            yield terminal
    finally:
        terminal.brief = False
