"""Run independent pieces of work on every core. The numba kernels release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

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
