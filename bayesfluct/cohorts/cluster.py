"""Run jobs on a Dask cluster, so that one which fails, or kills its worker, harms no other."""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from .._cluster import Threads
from .._errors import log, printable, quote
from .jobs import Job, run_job, store

_IN_FLIGHT = 256  # at least; more on a large cluster


def _outcomes(
    client: Any, waiting: list[tuple[Job, str]], at_once: Callable[[], int], attempt: str
) -> Iterator[tuple[Job, str, Any]]:
    """Each job with its fingerprint and its result or error, as they arrive."""
    from distributed import as_completed

    queue, arriving = iter(waiting), as_completed(loop=client.loop)
    running: dict[Any, tuple[Job, str]] = {}

    def top_up() -> None:
        for job, fingerprint in islice(queue, max(at_once() - len(running), 0)):
            # Keys that share their first part form one group, which Dask hands out a few at a time.
            key = "bayesfluct", attempt, job.name, fingerprint[:16]
            future = client.submit(run_job, job, key=key)
            running[future] = job, fingerprint
            arriving.add(future)

    top_up()
    for future in arriving:
        try:
            outcome = future.result()
        except Exception as error:
            if future.status != "error":  # the job did not fail, but was cut off
                raise
            outcome = error
        future.release()
        yield *running.pop(future), outcome
        top_up()


def run_all(
    client: Any, waiting: list[tuple[Job, str]], folder: Path
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each job's name and result, which is stored as soon as it arrives.

    Dask blames a dead worker on every job that it held. Those jobs are tried again one at a time.
    """
    from distributed import KilledWorker

    def settled() -> Iterator[tuple[Job, str, Any]]:
        threads, blamed = Threads(client), []
        for job, fingerprint, outcome in _outcomes(
            client, waiting, lambda: max(_IN_FLIGHT, 4 * threads.now()), "first"
        ):
            if isinstance(outcome, KilledWorker):
                blamed.append((job, fingerprint, outcome))
            else:
                yield job, fingerprint, outcome
        if len(blamed) > 1:
            yield from _outcomes(client, [own[:2] for own in blamed], lambda: 1, "alone")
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
