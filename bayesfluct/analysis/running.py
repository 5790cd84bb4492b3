"""`analyse`, and the run from options to a folder of results that it shares with `fit`."""

import inspect
from pathlib import Path
from typing import Any

from .._command import fit_command
from .._errors import InputError, log, require_positive, require_share, unknown
from .._files import PathLike, require_folder
from .._progress import one_bar, part, showing
from ..data.abundances import Abundances
from ..data.reading import read
from ..evaluation.arms import MARGIN, Control
from ..model.specification import FILTERS, Sampling, Specification, settle
from ..reporting.folder import Written, write_results
from ..results.fit import Fit, posterior_of
from ..results.fitting import fit as public_fit
from ..results.fitting import run_fit
from .choices import Ask, Plan, choose

_FITTING = 0.55  # of the whole run's time, roughly
_MOST_UNCONVERGED = 0.2  # of the groups, in a fit that keeps its factors


def require_outputs(interval: float, horizon: float | None, generation_time: float | None) -> None:
    """Before any slow work."""
    require_share("--interval", interval)
    for flag, value in (("--horizon", horizon), ("--generation-time", generation_time)):
        if value is not None:
            require_positive(flag, value)


def control_of(
    data: Abundances, specification: Specification, control: Any, margin: float | None
) -> Control | None:
    """Before any slow work."""
    if control is None:
        if margin is not None:
            raise InputError(
                "--margin says how near an arm must come to the controls, so it needs --control."
            )
        return None
    if not specification.observation.has_latent:
        raise InputError("--control compares true abundances. Give --likelihood state-space.")
    return Control.of(data, None, control, MARGIN if margin is None else margin)


def fit_table(
    data: Abundances, plans: tuple[Specification, Sampling], command: str, scheduler: Any = None
) -> Fit:
    with part("Fitting", until=_FITTING):
        fit = run_fit(data, *plans, scheduler)
    if command:
        fit.idata.attrs["command"] = command
    return fit


def _repeating(plan: Plan, seed: int, outputs: dict[str, Any]) -> str:
    """Say how `fit` repeats the plan. Returns the command, if there is one."""
    given = {"model": plan.model} | plan.settings | {"seed": seed}
    command = fit_command(plan.source, plan.reading | given | outputs)
    chosen = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
    log.warning(f"To repeat: {command or f'bf.fit(fit.data, {chosen})'}")
    return command


def _adrift(fit: Fit) -> bool:
    """Whether the chains reached their cap with much of the table unconverged."""
    posterior = posterior_of(fit)
    failing = {flag.group for flag in posterior.unconverged}
    return posterior.run.capped and len(failing) > _MOST_UNCONVERGED * len(fit.groups)


def analysed(
    source: Any,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: Path | None,
    interval: float,
    horizon: float | None,
    report: bool,
    ask: Ask | None = None,
    control: Any = None,
    margin: float | None = None,
) -> tuple[Fit, Written | None]:
    require_outputs(interval, horizon, None)
    plan, data = choose(source, reading, settings, ask, control)
    if out is not None:
        require_folder(out)
    specification, sampling = settle(plan.model, plan.settings)
    outputs = {"horizon": horizon, "interval": None if interval == 0.9 else interval}
    outputs |= {"control": control, "margin": margin}
    controls = control_of(data, specification, control, margin)
    for reason in plan.reasons:
        log.warning(reason)
    command = _repeating(plan, sampling.seed, outputs)
    rare = plan.reading.keys() - reading.keys() & set(FILTERS)
    for notice in data.notices[: -1 if rare else None]:  # a choice has told of the rare species
        if notice not in data.account.values():
            log.warning(notice)
    fit = fit_table(data, (specification, sampling), command)
    if plan.fallback and _adrift(fit):
        log.warning("The chains did not converge with factors, so species are fitted one by one.")
        command = _repeating(plan.fallback, sampling.seed, outputs)
        alone = fit_table(data, (plan.fallback.specification, sampling), command)
        if _adrift(alone):
            log.warning("That did not converge either, so the first fit, with factors, is kept.")
        else:
            plan, fit = plan.fallback, alone
    fit.idata.attrs["choices"] = "\n".join(plan.reasons)
    if out is None:
        return fit, None
    return fit, write_results(fit, out, interval, horizon, report, control=controls)


def analyse(
    source: Any,
    out: PathLike | None = "bayesfluct-analyse",
    *,
    horizon: float | None = None,
    interval: float = 0.9,
    report: bool = True,
    control: str | None = None,
    margin: float | None = None,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Read a table, choose a model for it, fit, check, and write the report.

    It decides whether values are shares or amounts, sets aside species that are too rare to fit,
    takes the recommended model, and gives the level a pulse for each event, a term for each cycle
    and steady trend, a course where communities share a clock, and momentum where that predicts
    better. Five or more species get factors, if the rest of the model allows. Each choice is
    logged, with the command that repeats the fit.

    Parameters
    ----------
    source : path, table or Abundances
    out : path or None
        The folder for fit.nc, report.html and the CSV files. None writes nothing.
    horizon : float, optional
        That of `stability`.
    interval : float
    report : bool
        False leaves out the checks and report.html.
    control : str, optional
        The controls' arm, as 'placebo' or 'arm=placebo'. Each arm gets its own course, and
        versus.csv is written; see `versus`, also for `margin`.
    margin : float, optional
    progress : bool
    **options
        Those of `read`, `Abundances.filter` and `fit`; and `start` and `end`, as for
        `Abundances.between`. Each one overrides the choice that would have been made.

    Raises
    ------
    InputError
        Also where the table does not show whether its values are shares or amounts. Give
        `absolute=False` or `absolute=True`.
    """
    names = {"start": "from", "end": "to"}
    options = {names.get(name, name): x for name, x in options.items() if x is not None}
    of_reading, of_fit = ([*inspect.signature(f).parameters][1:] for f in (read, public_fit))
    known = [*of_reading, *FILTERS, *(name for name in of_fit if name != "scheduler")]
    if strange := [name for name in options if name not in known]:
        raise unknown("option", strange[0], known)
    if isinstance(source, Abundances) and (late := [k for k in options if k in of_reading]):
        raise InputError(f"The table is read already, so give {late[0]} to bf.read instead.")
    settings = {name: options.pop(name) for name in of_fit if name in options}
    folder = None if out is None else Path(out)
    with showing(progress), one_bar():
        fit, written = analysed(
            source, options, settings, folder, interval, horizon, report, None, control, margin
        )
    if written:
        log.warning(f"Report: {written.report}" if report else f"Results: {written.folder}")
    return fit
