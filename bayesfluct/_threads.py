"""Run independent pieces of work on every core. The numba kernels release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, contextmanager
from operator import length_hint
from typing import Any, TypeVar

from ._errors import InputError
from ._progress import TICK, counted, tick

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LOCAL = threading.local()
_AHEAD = 4  # pieces that may be under way or waiting, for each thread


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Start no threads from this one, because others beside it already fill the cores."""
    before, _LOCAL.alone = getattr(_LOCAL, "alone", False), True
    try:
        yield
    finally:
        _LOCAL.alone = before


def thread_count() -> int:
    """``BAYESFLUCT_THREADS``, or else the cores that this process may use."""
    if getattr(_LOCAL, "alone", False):
        return 1
    setting = os.environ.get("BAYESFLUCT_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"BAYESFLUCT_THREADS must be a whole number above 0, not {setting!r}.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _join(stopped: threading.Event) -> None:
    _LOCAL.alone, _LOCAL.stopped = True, stopped
    one_blas_thread.limit_this_thread()


def stop_if_abandoned() -> None:
    """Called between the parts of a long piece of work, whose result may no longer be wanted."""
    if hasattr(_LOCAL, "stopped") and _LOCAL.stopped.is_set():
        raise CancelledError


def _mapped(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Even on one core the work is done in another thread, since compiled code hears no Ctrl-C."""
    if getattr(_LOCAL, "alone", False):
        for item in items:
            stop_if_abandoned()
            yield work(item)
        return
    pending: deque[Future[_Result]] = deque()
    threads, stopped = thread_count(), threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=_join, initargs=(stopped,))

    def earliest() -> _Result:
        while not pending[0].done() and not wait([pending[0]], TICK).done:
            tick()
        return pending.popleft().result()

    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > _AHEAD * threads:
                yield earliest()
        while pending:
            yield earliest()
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], title: str = "", count: int = 0
) -> Iterator[_Result]:
    """Like `map`: results come in order, and only a few are held at a time.

    With a `title` it shows its progress. That needs the `count` of items that have no length.
    """
    return counted(_mapped(work, items), title, count or length_hint(items))


@contextmanager
def standing_threads() -> Iterator[Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]]:
    """Yields a `map` for thousands of rounds of brief work, which could not wait for new threads.

    The caller works too, and each thread takes the next item when it is free.
    """
    others = thread_count() - 1

    def each(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results, waiting = [None] * len(items), deque(enumerate(items))

        def drain() -> None:
            while True:
                try:
                    k, item = waiting.popleft()
                except IndexError:
                    return
                stop_if_abandoned()
                results[k] = work(item)

        helping = [pool.submit(drain) for _ in range(min(others, len(items) - 1))]
        try:
            drain()
        finally:
            waiting.clear()
        for future in helping:
            if not future.cancel():
                future.result()
        return results

    pool = ThreadPoolExecutor(max(others, 1), initializer=one_blas_thread.limit_this_thread)
    try:
        yield each
    finally:
        pool.shutdown(wait=False)


class _OneBlasThread(ContextDecorator):
    """Our own threads fill the cores, and results are then the same on any number of them.

    In most builds of OpenBLAS the limit is the whole process's, so it is lifted only when the last
    of its users is done. In MKL and in OpenBLAS with OpenMP it is each thread's own, so every
    thread that works sets it too.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def _set_for_process(self, limits: list[tuple[Any, int]]) -> None:
        """In a thread that then ends. threadpoolctl heeds no other while the last setter lives."""
        with ThreadPoolExecutor(1) as pool:
            list(pool.map(lambda pair: pair[0].set_num_threads(pair[1]), limits))

    def limit_this_thread(self) -> list[tuple[Any, int]]:
        """If the limit is in force. Returns the libraries that needed it, with their threads."""
        with self._lock:
            libraries = [library for library, _ in self._before] if self._users else []
            changed = [(x, x.num_threads) for x in libraries if x.num_threads != 1]
            for library, _ in changed:
                library.set_num_threads(1)
        return changed

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self._before = [(library, library.num_threads) for library in libraries]
                self._set_for_process([(library, 1) for library in libraries])
            self._users += 1
        vars(_LOCAL).setdefault("blas", []).append(self.limit_this_thread())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            for library, threads in _LOCAL.blas.pop():
                library.set_num_threads(threads)
            self._users -= 1
            if not self._users:
                self._set_for_process(self._before)


one_blas_thread = _OneBlasThread()
