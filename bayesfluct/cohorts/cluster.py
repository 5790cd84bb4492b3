"""Run jobs on a Dask cluster, so that one which fails, or kills its worker, harms no other."""

import logging
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import __version__
from .._errors import InputError, log, printable, quote
from .jobs import Job, run_job, store

_IN_FLIGHT = 256  # at least; more on a large cluster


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
def connect(scheduler: Any, workers: int) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            'batch runs on Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    if isinstance(scheduler, Client):
        _require_same_version(scheduler)
        yield scheduler
        return
    with ExitStack() as stack:
        local = scheduler is None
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


def _outcomes(
    client: Any, waiting: list[tuple[Job, str]], at_once: int, attempt: str
) -> Iterator[tuple[Job, str, Any]]:
    """Each job with its fingerprint and its result or error, as they arrive."""
    from distributed import as_completed

    queue, running, arriving = iter(waiting), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for job, fingerprint in islice(queue, count):
            # Keys that share their first part form one group, which Dask hands out a few at a time.
            key = "bayesfluct", attempt, job.name, fingerprint[:16]
            future = client.submit(run_job, job, key=key)
            running[future] = job, fingerprint
            arriving.add(future)

    submit(at_once)
    for future in arriving:
        try:
            outcome = future.result()
        except Exception as error:
            outcome = error
        future.release()
        submit(1)
        yield *running.pop(future), outcome


def run_all(
    client: Any, waiting: list[tuple[Job, str]], folder: Path
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each job's name and result, which is stored as soon as it arrives.

    Dask blames a dead worker on every job that it held. Those jobs are tried again one at a time.
    """
    from distributed import KilledWorker

    threads, blamed = sum(client.nthreads().values()), []
    if not threads:
        log.warning("The scheduler has no workers yet; waiting for them.")

    def settled() -> Iterator[tuple[Job, str, Any]]:
        for job, fingerprint, outcome in _outcomes(
            client, waiting, max(_IN_FLIGHT, 4 * threads), "first"
        ):
            if isinstance(outcome, KilledWorker):
                blamed.append((job, fingerprint, outcome))
            else:
                yield job, fingerprint, outcome
        if len(blamed) > 1:
            yield from _outcomes(client, [own[:2] for own in blamed], 1, "alone")
        else:
            yield from blamed

    for done, (job, fingerprint, result) in enumerate(settled(), 1):
        if isinstance(result, KilledWorker):
            result = {"error": "It killed each worker that ran it, most likely for want of memory."}
        elif isinstance(result, Exception):
            result = {"error": f"{type(result).__name__}: {printable(result)[:300]}"}
        label = f"[{done}/{len(waiting)}] {quote(job.community)}, {printable(job.model)}"
        if "error" in result:
            log.warning(f"{label} failed: {result['error']}")
        else:
            result = store(result, job.name, fingerprint, folder)
            log.info(f"{label}: {result['seconds']} s")
        yield job.name, result
