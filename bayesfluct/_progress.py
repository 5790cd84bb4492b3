"""Say how far a long stage has come, and how long it has left.

A terminal or a notebook gets a bar. Anywhere else, such as a job's log, gets a line now and then.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from statistics import median_low
from typing import Any, TypeVar

from ._errors import log

_Result = TypeVar("_Result")
TICK = 0.1
"""Seconds that the main thread may wait before it looks up again."""
_BEFORE_BAR, _BETWEEN_LINES = 0.7, 15.0  # seconds
PROGRESS_LINES = 3
"""The most that `one_bar` writes to a log. Each waits four times as long as the one before."""
_SHORT_STAGE, LONG_STAGE = 0.06, 0.7
"""The share of what is left of its `part` that a stage takes."""


class _State(threading.local):
    shown = False
    stage: "_Stage | None" = None
    last_line = 0.0
    whole: "_Whole | None" = None


_STATE = _State()


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    """Whether the stages that this thread runs show their progress. By default they do not."""
    before, _STATE.shown, _STATE.last_line = _STATE.shown, shown, time.monotonic()
    outer = _STATE.stage
    try:
        yield
    finally:
        _STATE.shown = before
        if _STATE.stage and not outer:  # an error left it open, in a generator that is kept
            _STATE.stage.close()


def _time_left(least: float, in_proportion: float) -> str:
    """Work whose end can move away says the `least` that is left."""
    how, left = ("at least", least) if least else ("about", in_proportion)
    if left < 90:
        return f"{how} {max(left, 1):.0f} s left"
    return f"{how} {left / 60:.0f} min left" if left < 5400 else f"{how} {left / 3600:.1f} h left"


class _Stage:
    def __init__(self, title: str) -> None:
        self.title, self.start, self.share, self.left = title, time.monotonic(), 0.0, "starting"
        self.bar: Any = None

    def reach(self, share: float, seconds_left: float = 0.0) -> None:
        """Unless the time left is given, it is in proportion to the share left."""
        if share > 0 and share != self.share:
            self.share = min(share, 1.0)
            spent = time.monotonic() - self.start
            self.left = _time_left(seconds_left, spent * (1 - self.share) / self.share)
        self.show()

    def show(self) -> None:
        now = time.monotonic()
        if now - self.start < _BEFORE_BAR:
            return
        if self.bar is None:
            self.bar = self._start_bar()
        if self.bar:
            state = {"description": self.title, "completed": self.share, "left": self.left}
            self.bar.update(self.bar.task_ids[0], **state)
        elif self.share:
            self.write_line(now)

    def write_line(self, now: float) -> None:
        if now - _STATE.last_line > _BETWEEN_LINES:
            _STATE.last_line = now
            log.info(f"{self.title}: {self.share:.0%}, {self.left}.")

    def close(self) -> None:
        if _STATE.stage is self:
            _STATE.stage = None
        if self.bar:
            self.bar.stop()
        self.bar = False

    def _start_bar(self) -> Any:
        """False where none can be drawn."""
        in_notebook = "ipykernel" in sys.modules
        if not (in_notebook or sys.stderr.isatty()):
            return False
        from rich import console, progress

        # Notices pass through it, and a command among them must not be broken into lines.
        screen = console.Console(
            file=sys.stderr, force_jupyter=False, force_terminal=True, soft_wrap=True
        )
        if not screen.is_interactive:
            return False
        columns = "{task.description}", progress.BarColumn(), progress.TaskProgressColumn()
        bar = progress.Progress(
            *columns, "{task.fields[left]}", console=screen, transient=True, redirect_stdout=False
        )
        bar.add_task(self.title, total=1, left=self.left)
        bar.start()
        return bar


class _Whole(_Stage):
    """One share for a whole run, which never falls. Each stage moves it on within its `part`."""

    def __init__(self) -> None:
        super().__init__("Reading")
        self.until, self.left, self.lines, self.told = 0.02, "", 0, ""

    def follow(self, weight: float) -> Callable[..., None]:
        """For a stage that begins now."""
        start, began = self.share, time.monotonic()

        def reach(share: float, seconds_left: float = 0.0) -> None:
            self.share = max(self.share, start + (self.until - start) * weight * min(share, 1.0))
            self.left = ""
            if weight == LONG_STAGE and 0 < share < 1:
                spent = time.monotonic() - began
                self.left = _time_left(seconds_left, spent * (1 - share) / share) + " in this step"
            self.show()

        return reach

    def write_line(self, now: float) -> None:
        percent, due = f"{self.share:.0%}", _BETWEEN_LINES * 4**self.lines
        if self.lines < PROGRESS_LINES and now - self.start > due and percent != self.told:
            self.lines, self.told = self.lines + 1, percent
            log.info(f"{self.title}: {percent} of the whole{', ' * bool(self.left)}{self.left}.")


@contextmanager
def one_bar(wanted: bool = True) -> Iterator[None]:
    """Show the stages within as one, in the `part`s that the caller names."""
    if not (wanted and _STATE.shown) or _STATE.whole:
        yield
        return
    _STATE.whole = whole = _Whole()
    try:
        yield
    finally:
        _STATE.whole = None
        whole.close()


def pause_bar() -> None:
    """Before a question or an answer. The bar comes back with the next step of work."""
    if (whole := _STATE.whole) and whole.bar:
        whole.bar.stop()
        whole.bar = None


@contextmanager
def part(title: str, until: float) -> Iterator[None]:
    """Within `one_bar`: work that brings the whole to the share `until`."""
    if whole := _STATE.whole:
        whole.title, whole.until = title, until
    yield
    if whole:
        whole.share, whole.left = max(whole.share, until), ""


def shows_bars() -> bool:
    """Whether another library may draw its own progress bar here."""
    free = not (_STATE.stage or _STATE.whole)
    return _STATE.shown and free and ("ipykernel" in sys.modules or sys.stderr.isatty())


def tick() -> None:
    """Called while waiting, so that a stage shows before its first piece is done."""
    if shown := _STATE.whole or _STATE.stage:
        shown.show()


@contextmanager
def stage(title: str, weight: float = _SHORT_STAGE) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the share done. A stage within another shows nothing."""
    if not (title and _STATE.shown) or _STATE.stage:
        yield lambda *_: tick()
        return
    _STATE.stage = own = _Stage(title)
    try:
        yield _STATE.whole.follow(weight) if _STATE.whole else own.reach
    finally:
        own.close()


def counted(results: Iterable[_Result], title: str, count: int) -> Iterator[_Result]:
    """The same results, as a stage of `count` equal pieces."""
    with stage(title) as progress:
        for done, result in enumerate(results, 1):
            progress(done / max(count, done))
            yield result


class OpenEnded:
    """Progress toward an end that can move away. The share that is shown never falls.

    Call it with the steps done. `planned` is kept at least `growth` times as many.
    """

    def __init__(self, show: Callable[..., None], planned: int, growth: float) -> None:
        self.show, self.planned, self.growth, self.done, self.share = show, planned, growth, 0, 0.0
        self.clock, self.paces = time.monotonic(), deque[float](maxlen=25)

    def __call__(self, done: int) -> None:
        self.planned, now = max(self.planned, int(self.growth * done)), time.monotonic()
        self.share += (1 - self.share) * (done - self.done) / (self.planned - self.done)
        self.paces.append((now - self.clock) / (done - self.done))
        self.done, self.clock = done, now
        if len(self.paces) > 2:  # the first steps may compile
            self.show(self.share, median_low(self.paces) * (self.planned - done))
