"""Run independent pieces of work on every core. The numba kernels release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from typing import Any, TypeVar

from ._errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LOCAL = threading.local()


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


def in_threads(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Like `map`: results come in order, and only a few are held at a time."""
    threads = thread_count()
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[Future[_Result]] = deque()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_LOCAL, "alone", True))
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class _OneBlasThread(ContextDecorator):
    """Our own threads fill the cores, and results are then the same on any number of them.

    The limit is the whole process's, so it is lifted only when the last of its users is done.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def _set(self, limits: list[tuple[Any, int]]) -> None:
        """In a thread that then ends. threadpoolctl heeds no other while the last setter lives."""
        with ThreadPoolExecutor(1) as pool:
            list(pool.map(lambda pair: pair[0].set_num_threads(pair[1]), limits))

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self._before = [(own, own.num_threads) for own in libraries]
                self._set([(own, 1) for own in libraries])
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._before)


one_blas_thread = _OneBlasThread()
