"""Reach a Dask cluster, and spread a fit's independent pieces of work over it."""

import logging
import math
import pickle
import pkgutil
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from types import ModuleType
from typing import Any, TypeVar

from . import __version__
from ._errors import InputError, log, printable, quote
from ._progress import TICK, counted, tick
from ._threads import in_threads, on_one_thread, one_blas_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LOCAL = threading.local()
_AHEAD, _SHARES = 3, 6  # parcels for each of the cluster's threads: sent at a time, and in all
_MOST_PIECES, _MOST_BYTES = 32, 4_000_000  # in a parcel
_FORESEEN = 8  # threads that parcels are cut for at least, in case more workers come
_RECOUNT = 1.0  # seconds


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new process runs its parent's script again if it finds one. Workers need none of it."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _require_same_version(client: Any) -> None:
    """The question is put in the standard library's terms, which any version understands."""
    answers = client.run(pkgutil.resolve_name, "bayesfluct:__version__", on_error="return")
    for address, found in answers.items():
        if found != __version__ and isinstance(found, str | ImportError):
            has = f"bayesfluct {printable(found)}" if isinstance(found, str) else "no bayesfluct"
            raise InputError(f"The worker {quote(address)} has {has}. Install {__version__} there.")


def _quiet() -> None:
    log.setLevel(logging.ERROR)  # notices are stored with each fit


@contextmanager
def connect(scheduler: Any, workers: int = 1) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            'batch and --scheduler need Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    if isinstance(scheduler, Client):
        _require_same_version(scheduler)
        yield scheduler
        return
    with ExitStack() as stack:
        local, dask_log = scheduler is None, logging.getLogger("distributed.client")
        stack.callback(dask_log.setLevel, dask_log.level)
        dask_log.setLevel(logging.CRITICAL)  # it prints a traceback for what `watching` tells
        if local:
            stack.enter_context(_script_hidden())  # to the end, as workers may be restarted
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                memory_limit=0,
                silence_logs=logging.ERROR,
            )
            scheduler = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(scheduler, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {quote(scheduler)} ({printable(error)[:100]}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        if local:
            client.run(_quiet)
        _require_same_version(client)
        yield client


class Threads:
    """A cluster's threads, counted again now and then, as a queue may start workers at any time."""

    def __init__(self, client: Any) -> None:
        self._client, self._count, self._counted = client, 0, -math.inf
        if not self.now():
            log.warning("The scheduler has no workers yet; waiting for them.")

    def now(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT:
            self._count, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._count


@contextmanager
def watching(client: Any, advice: str) -> Iterator[None]:
    """Tell of a lost scheduler as such, with `advice` on what to do."""
    from distributed.client import ClosedClientError

    try:
        if client.scheduler is None:  # a client closes itself when it loses its scheduler
            raise ClosedClientError
        yield
    except (CancelledError, ClosedClientError, OSError, AttributeError) as error:
        if isinstance(error, AttributeError) and client.scheduler is not None:
            raise
        raise InputError(
            f"The Dask scheduler was lost ({type(error).__name__}). {advice}"
        ) from error


@contextmanager
def spreading(scheduler: Any) -> Iterator[None]:
    """Have `spread` use this scheduler: an address, a client, or None for this machine alone."""
    with ExitStack() as stack:
        stack.callback(setattr, _LOCAL, "client", getattr(_LOCAL, "client", None))
        _LOCAL.client = None if scheduler is None else stack.enter_context(connect(scheduler))
        yield


def _work_through(version: str, work: bytes, pieces: bytes) -> list[Any]:
    """On a worker. Each try unpacks its own copy of the pieces, so a second gives the same."""
    if version != __version__:  # it joined after they were all asked
        raise InputError(f"A worker has bayesfluct {__version__}. Install {version} there.")
    function = pickle.loads(work)
    with on_one_thread(), one_blas_thread:
        return [function(pickle.loads(piece)) for piece in pickle.loads(pieces)]


def _parcels(pieces: Iterable[bytes], most: Callable[[], int]) -> Iterator[bytes]:
    parcel: list[bytes] = []
    for piece in pieces:
        parcel.append(piece)
        if len(parcel) >= most() or sum(map(len, parcel)) > _MOST_BYTES:
            yield pickle.dumps(parcel)
            parcel = []
    if parcel:
        yield pickle.dumps(parcel)


def _on_cluster(
    client: Any, work: Callable[[_Item], _Result], items: Iterable[_Item], count: int
) -> Iterator[_Result]:
    """Dask runs again whatever a lost worker held."""
    from distributed import KilledWorker
    from distributed.protocol.pickle import dumps

    pending: deque[Any] = deque()
    function = dumps(work)

    def size() -> int:
        return min(count // (_SHARES * max(threads.now(), _FORESEEN)), _MOST_PIECES)

    def top_up() -> None:
        for parcel in islice(parcels, max(_AHEAD * threads.now() + 1 - len(pending), 0)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # one long group
                pending.append(
                    client.submit(_work_through, __version__, function, parcel, pure=False)
                )

    def is_done(future: Any) -> bool:
        with suppress(TimeoutError):
            future.exception(TICK)
            return True
        return False

    try:
        with watching(client, "Start it, and fit again."):
            threads, parcels = Threads(client), _parcels(map(dumps, items), size)
            top_up()
            while pending:
                if is_done(pending[0]):
                    yield from pending.popleft().result()
                tick()
                top_up()
    except KilledWorker:
        raise InputError(
            "Some groups killed each worker that ran them, most likely for want of memory. Give "
            "the workers more, or drop --scheduler."
        ) from None
    finally:
        for future in pending:
            future.release()


def spread(
    work: Callable[[_Item], _Result], items: Iterable[_Item], title: str, count: int
) -> Iterator[_Result]:
    """As `in_threads`, but on the cluster if one is in use.

    So `work` and each of the `count` items should hold no more than they need, and any change to an
    item counts only if it is returned.
    """
    client = getattr(_LOCAL, "client", None)
    if client is None:
        return in_threads(work, items, title, count)
    return counted(_on_cluster(client, work, items, count), title, count)
