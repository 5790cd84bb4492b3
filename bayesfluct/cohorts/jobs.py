"""One fit of a batch: all that a worker needs, and all that it sends back."""

import hashlib
import json
import socket
import tempfile
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._errors import InputError, printable
from .._files import atomic, file_name
from .._saving import write_text
from .._threads import on_one_thread
from ..data.abundances import Abundances
from ..evaluation.effects import effects
from ..model.specification import SAMPLERS, Sampling, Specification, filtered
from ..results.fit import load, posterior_of
from ..results.fitting import run_fit
from ..results.storage import table_dataset


@dataclass(frozen=True)
class Job:
    community: str
    model: str
    data: Abundances
    filters: dict[str, Any]
    specification: Specification
    sampling: Sampling
    interval: float
    version: str = __version__

    @property
    def name(self) -> str:
        return file_name(f"{self.community} {self.model}")

    def fingerprint(self, format_3: bool = False) -> str:
        """Changes with this job's own data and settings, and with nothing else in the table.

        With `format_3` it is that of a folder of such fits, which had no choice of sampler and
        always a number of draws.
        """
        sampling, version = asdict(self.sampling), self.version
        if format_3 and self.sampling.sampler == SAMPLERS[0]:
            sampling["draws"], version = self.sampling.kept, "0.2.0"
            del sampling["sampler"]
        settings = self.specification.identity, sampling, self.filters, self.interval
        digest = hashlib.sha256(
            json.dumps([settings, version], sort_keys=True, default=float).encode()
        )
        table = table_dataset(
            replace(self.data, notices=(), account={}, source="", reading={}), self.specification
        )
        digest.update(table.attrs["about"].encode())
        for variable in table.variables.values():
            values = variable.to_numpy()
            digest.update(
                repr(values.tolist()).encode()
                if values.dtype.kind in "OUT"
                else np.ascontiguousarray(values).data
            )
        return digest.hexdigest()


def run_job(job: Job) -> dict[str, Any]:
    """Runs on a worker, which needs no shared disk: the fit's file travels back as bytes."""
    start = time.perf_counter()
    try:
        if job.version != __version__:
            raise InputError(
                f"A worker on {socket.gethostname()} has bayesfluct {__version__}. Install "
                f"{job.version} there."
            )
        with on_one_thread(), tempfile.TemporaryDirectory() as scratch:
            fit = run_fit(filtered(job.data, job.filters), job.specification, job.sampling)
            summary = fit.summary(job.interval).to_dict("list")
            found = (
                effects(fit, job.interval).to_dict("list")
                if posterior_of(fit).coding.regressors
                else {}
            )
            content = fit.save(Path(scratch, "fit.nc")).read_bytes()
    except InputError as error:
        return {"error": printable(error)}
    about = {"summary": summary, "effects": found, "set_aside": len(fit.set_aside)}
    return about | {"content": content, "seconds": round(time.perf_counter() - start, 2)}


def store(result: dict[str, Any], name: str, fingerprint: str, folder: Path) -> dict[str, Any]:
    """The record is written last, so a fit counts as finished only once its file is whole."""
    content = result.pop("content")
    with atomic(folder / f"{name}.nc") as scratch:
        scratch.write_bytes(content)
    record = result | {"fingerprint": fingerprint, "sha256": hashlib.sha256(content).hexdigest()}
    write_text(json.dumps(record), folder / f"{name}.json")
    return record


def finished(name: str, fingerprint: str, folder: Path) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
        stored = record["fingerprint"], record["sha256"]
        digest = hashlib.sha256((folder / f"{name}.nc").read_bytes()).hexdigest()
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if stored == (fingerprint, digest) else None


def finished_in_format_3(job: Job, folder: Path) -> dict[str, Any] | None:
    """Like `finished`. Such a record has no tail ESS, and gains it from its fit."""
    record = finished(job.name, job.fingerprint(format_3=True), folder)
    if record and "ess_tail" not in record["summary"]:
        summary = load(folder / f"{job.name}.nc").summary(job.interval)
        record["summary"]["ess_tail"] = summary["ess_tail"].tolist()
        write_text(json.dumps(record), folder / f"{job.name}.json")
    return record
