"""`batch`: many fits on a Dask cluster, gathered into one table."""

import logging
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import (
    InputError,
    log,
    plural,
    printable,
    quote,
    require_choice,
    require_share,
    require_whole,
)
from .._files import PathLike, write_csv
from .._threads import thread_count
from ..data.abundances import Abundances, prevalence_and_mean, take_samples, take_species
from ..data.reading import read_with
from ..model.specification import FILTERS, hints, reading_options, settle
from ..processes import PROCESSES
from .jobs import Job, finished, run_job, store

_IN_FLIGHT = 256  # at least; more on a large cluster


def _quiet() -> None:
    log.setLevel(logging.ERROR)  # notices are stored with each fit


@contextmanager
def _client(scheduler: Any, workers: int) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            'batch runs on Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    with ExitStack() as stack:
        local = scheduler is None
        if local:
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
        yield client


def _parts(data: Abundances, per: str) -> Iterator[tuple[str, Abundances]]:
    if per == "model":
        yield "(all)", data
        return
    for k, name in enumerate(data.communities):
        own = take_samples(data, data.sample_community == k)
        seen = prevalence_and_mean(own)[0] > 0
        yield name, take_species(own, seen) if seen.any() else own


def _run(
    client: Any, waiting: list[tuple[Job, str]], folder: Path
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Keep a bounded number of jobs in flight, and store each result as soon as it arrives."""
    from distributed import as_completed

    queue, running, arriving = iter(waiting), {}, as_completed(loop=client.loop)
    threads = sum(client.nthreads().values())
    if not threads:
        log.warning("The scheduler has no workers yet; waiting for them.")

    def submit(count: int) -> None:
        for job, fingerprint in islice(queue, count):
            future = client.submit(run_job, job, key=f"bayesfluct-{job.name}-{fingerprint[:16]}")
            running[future] = job, fingerprint
            arriving.add(future)

    submit(max(_IN_FLIGHT, 4 * threads))
    for done, future in enumerate(arriving, 1):
        job, fingerprint = running.pop(future)
        try:
            result = future.result()
        except Exception as error:  # such as a job that ran three workers out of memory
            result = {"error": f"{type(error).__name__}: {printable(error)[:300]}"}
        future.release()
        submit(1)
        label = f"[{done}/{len(waiting)}] {quote(job.community)}, {printable(job.model)}"
        if "error" in result:
            log.warning(f"{label} failed: {result['error']}")
        else:
            result = store(result, job.name, fingerprint, folder)
            log.info(f"{label}: {result['seconds']} s")
        yield job.name, result


def _gather(jobs: list[Job], results: dict[str, dict[str, Any]], out: Path) -> pd.DataFrame:
    status, frames = [], []
    for job in jobs:
        result, names = results[job.name], {"community": job.community, "model": job.model}
        if "error" in result:
            status.append(names | {"status": "failed", "error": result["error"]})
            continue
        frames.append(pd.DataFrame(names | result["summary"]))
        about = {"groups": frames[-1]["group"].nunique(), "set_aside": result["set_aside"]}
        status.append(
            names
            | {"status": "done", "file": f"fits/{job.name}.nc", "seconds": result["seconds"]}
            | about
        )
    columns = ["community", "model", "status", "groups", "set_aside", "seconds", "file", "error"]
    write_csv(pd.DataFrame(status, columns=columns).convert_dtypes(), out / "status.csv")
    if not frames:
        raise InputError(f"No fit succeeded. The first failed so: {status[0]['error']}")
    if len(frames) < len(jobs):
        log.warning(
            f"{len(jobs) - len(frames):,} of {plural(len(jobs), 'fit')} failed; see status.csv."
        )
    summary = pd.concat(frames, ignore_index=True)
    write_csv(summary, out / "summary.csv")
    return summary


def batch(
    data: Any,
    out: PathLike,
    *,
    per: str | None = None,
    models: Sequence[PathLike] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    interval: float = 0.9,
    model: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each community, or each model, on its own, and gather the summaries.

    Results do not depend on the workers. A rerun into the same folder skips each fit whose data and
    settings are unchanged, and a fit that fails stops no other. In a script, call this under
    ``if __name__ == "__main__":``, since local workers import the script.

    Parameters
    ----------
    data : Abundances, or anything that `fit` takes
    out : path
        Gets summary.csv, status.csv, and each fit under fits/.
    per : {'community', 'model'}
        By default 'model' if `models` is given. 'community' with `models` fits every combination.
    models : sequence, optional
        Names of processes, or model files.
    scheduler : str, Dask cluster or Dask client, optional
        By default a local cluster of `workers` processes, one for each core.
    interval : float
    model, **options
        As for `fit`, with the seed 0 by default; and `min_prevalence`, `min_mean` and `top`, which
        are applied within each fit.

    Returns
    -------
    DataFrame
        `community` and `model`, then the columns of `Fit.summary`.
    """
    per = per or ("model" if models else "community")
    require_choice("--per", per, ("community", "model"))
    require_share("interval", interval)
    if workers is not None:
        require_whole("workers", workers)
    if per == "model" and not models:
        raise InputError("--per model needs --models, such as slrm,slm.")
    given = {name: options.pop(name) for name in FILTERS if name in options}
    plans = {}
    entries: Sequence[Any] = [models] if isinstance(models, str) or not models else models
    for entry in entries:
        own = {"process": entry} if entry and entry in PROCESSES else {}
        file = model if own or not entry else entry
        specification, sampling = settle(file, options | own, default_seed=0)
        name = specification.process if own or not entry else Path(entry).stem
        if name in plans:
            raise InputError(f"Two of the models are named {quote(name)}. Rename one.")
        plans[name] = reading_options(file, **given)[1], specification, sampling
    if not isinstance(data, Abundances):
        named = hints(*(plan[1] for plan in plans.values()))
        data = read_with(data, **reading_options(model)[0], hinted=named)

    jobs = []
    for community, part in _parts(data, per):
        for name, (filters, specification, sampling) in plans.items():
            entropy = np.random.SeedSequence([sampling.seed, zlib.crc32(community.encode())])
            seeded = replace(sampling, seed=int(entropy.generate_state(1)[0]))
            jobs.append(Job(community, name, part, filters, specification, seeded, interval))
    folder, results, waiting = Path(out, "fits"), {}, []
    for job in jobs:
        fingerprint = job.fingerprint()
        if record := finished(job.name, fingerprint, folder):
            results[job.name] = record
        else:
            waiting.append((job, fingerprint))
    log.info(f"{plural(len(waiting), 'fit')} to run; {len(results):,} finished already.")
    if waiting:
        with _client(scheduler, min(workers or thread_count(), len(waiting))) as client:
            results.update(_run(client, waiting, folder))
    return _gather(jobs, results, Path(out))
