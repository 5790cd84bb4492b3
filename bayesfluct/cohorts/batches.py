"""`batch`: many fits on a Dask cluster, gathered into one table."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._cluster import connect, watching
from .._errors import (
    InputError,
    log,
    plural,
    quote,
    require_choice,
    require_share,
    require_whole,
)
from .._files import PathLike
from .._saving import together, write_csv
from .._threads import thread_count
from ..data.abundances import Abundances
from ..data.reading import read_with
from ..model.specification import FILTERS, hints, reading_options, settle
from ..processes import PROCESSES
from .cluster import run_all
from .jobs import Job, finished, finished_in_format_3
from .splitting import each_community, one_by_one


def _gather(jobs: list[Job], results: dict[str, dict[str, Any]], out: Path) -> pd.DataFrame:
    status, frames, effects = [], [], []
    for job in jobs:
        result, names = results[job.name], {"community": job.community, "model": job.model}
        if "error" in result:
            status.append(names | {"status": "failed", "error": result["error"]})
            continue
        frames.append(pd.DataFrame(names | result["summary"]))
        effects += [pd.DataFrame(names | result["effects"])] if result["effects"] else []
        about = {"groups": frames[-1]["group"].nunique(), "set_aside": result["set_aside"]}
        status.append(
            names
            | {"status": "done", "file": f"fits/{job.name}.nc", "seconds": result["seconds"]}
            | about
        )
    columns = ["community", "model", "status", "groups", "set_aside", "seconds", "file", "error"]
    summary = pd.concat(frames, ignore_index=True) if frames else None
    with together() as change:
        write_csv(pd.DataFrame(status, columns=columns).convert_dtypes(), out / "status.csv")
        if summary is not None:
            write_csv(summary, out / "summary.csv")
        if effects:
            write_csv(pd.concat(effects), out / "effects.csv")
        elif summary is not None:
            change.remove(out / "effects.csv")
    if summary is None:
        raise InputError(f"No fit succeeded. The first failed so: {status[0]['error']}")
    if len(frames) < len(jobs):
        log.warning(
            f"{len(jobs) - len(frames):,} of {plural(len(jobs), 'fit')} failed; see status.csv."
        )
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
    settings are unchanged, and a fit that fails stops no other.

    Parameters
    ----------
    data : Abundances, or anything that `fit` takes
    out : path
        Gets summary.csv, status.csv, effects.csv for formulas, and each fit under fits/.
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
    split = per == "community"
    models_of = {
        name: one_by_one(plan[1], data) if split else [plan[1]] for name, plan in plans.items()
    }
    for k, (community, part) in enumerate(each_community(data) if split else [("(all)", data)]):
        for name, (filters, _, sampling) in plans.items():
            specification = models_of[name][k]
            entropy = np.random.SeedSequence([sampling.seed, zlib.crc32(community.encode())])
            seeded = replace(sampling, seed=int(entropy.generate_state(1)[0]))
            jobs.append(Job(community, name, part, filters, specification, seeded, interval))
    folder, results, waiting = Path(out, "fits"), {}, []
    for job in jobs:
        fingerprint = job.fingerprint()
        if record := finished(job.name, fingerprint, folder) or finished_in_format_3(job, folder):
            results[job.name] = record
        else:
            waiting.append((job, fingerprint))
    log.info(f"{plural(len(waiting), 'fit')} to run; {len(results):,} finished already.")
    if waiting:
        advice = "Start it, and run the batch again: the fits that finished are kept."
        with (
            connect(scheduler, min(workers or thread_count(), len(waiting))) as client,
            watching(client, advice),
        ):
            results.update(run_all(client, waiting, folder))
    return _gather(jobs, results, Path(out))
