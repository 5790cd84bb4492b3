"""What to fit and how to sample it, apart from any PyMC code; and the TOML files that say so."""

import datetime
import inspect
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from .._arrays import resolve_seed
from .._errors import (
    InputError,
    listing,
    quote,
    require_choice,
    require_positive,
    require_share,
    require_whole,
)
from .._files import PathLike
from ..data.abundances import Abundances
from ..data.reading import read, read_with
from ..formulas.coding import Coding
from ..formulas.parsing import GROUPINGS, LEVEL, Formula, columns_named, parse
from ..likelihoods import LIKELIHOODS
from ..likelihoods.base import Likelihood
from ..likelihoods.community.likelihood import Joint, JointWithPulses
from ..likelihoods.components.likelihood import Components
from ..likelihoods.options import PURPOSES, Options
from ..processes import PROCESSES
from ..processes.parameters import EFFECT, MEAN, Parameter
from ..processes.process import Process

FILTERS = ("from", "to", "min_prevalence", "min_mean", "top")
"""What chooses a part of a table once it is read."""
SAMPLERS = ("auto", "pymc")
KEPT_DRAWS = 1000
JOINT = {"likelihood": "state-space", "process": "gompertz"}
"""The model that can have factors and interactions, or else a level of several components."""
_COMPONENTS = "--momentum, now(), pulse(), course() or a term such as (drug|community)"


def likelihoods_of(process: str) -> list[str]:
    """What can be fitted with a process; the first is its default."""
    return [name for name, kind in LIKELIHOODS.items() if kind.offered(PROCESSES[process])]


def processes_of(likelihood: str) -> list[str]:
    return [name for name, process in PROCESSES.items() if LIKELIHOODS[likelihood].offered(process)]


@dataclass(frozen=True)
class Specification(Options):
    """The model. See `bayesfluct.fit` for each field."""

    process: str = next(iter(PROCESSES))
    likelihood: str = ""
    pooling: str = "partial"
    priors: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    formula: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_choice("process", self.process, PROCESSES)
        require_choice("pooling", self.pooling, ("partial", "none", "complete"))
        offered = likelihoods_of(self.process)
        object.__setattr__(self, "likelihood", self.likelihood or offered[0])
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
        if self.likelihood not in offered:
            raise InputError(
                f"The likelihood {quote(self.likelihood)} is not offered for the process "
                f"{quote(self.process)}. Choose the likelihood {listing(offered)}, or the process "
                f"{listing(processes_of(self.likelihood))}."
            )
        super().__post_init__()
        if self.stated_noise and "noise" not in LIKELIHOODS[self.likelihood].takes:
            raise InputError(
                f"--noise states the measurement error, which {self.likelihood} does not model. "
                "Give --likelihood state-space, or drop --noise."
            )
        for option, purpose in PURPOSES.items():
            takers = [name for name, kind in LIKELIHOODS.items() if option in kind.takes]
            if getattr(self, option) != getattr(Options, option) and self.likelihood not in takers:
                raise InputError(
                    f"{purpose}, so it needs --likelihood {' or '.join(takers)}. With "
                    f"{self.likelihood}, drop {purpose.split()[0]}."
                )
        if self.joint:
            self._require_joint()
        object.__setattr__(self, "priors", _checked_priors(self.priors))
        object.__setattr__(self, "formula", _checked_texts(self.formula))
        if isinstance(self.coding, Mapping):
            object.__setattr__(self, "coding", Coding.from_json(self.coding))
        if self.has_components:
            self._require_components()
        for response in self.formulas:
            self._require_response(response)

    def _require_joint(self) -> None:
        flag = "--interactions" if self.interactions else "--factors"
        if any(getattr(self, name) != value for name, value in JOINT.items()):
            needs = " ".join(f"--{name} {value}" for name, value in JOINT.items())
            raise InputError(
                f"{flag} needs {needs}, not {self.process} with {self.likelihood}. Choose those, "
                f"or drop {flag}."
            )
        if self.pooling == "complete":
            raise InputError(
                f"With {flag} each species has a variance of its own, so they cannot share one "
                "ENR. Give --pooling partial or none."
            )

    def _require_components(self) -> None:
        if any(getattr(self, name) != value for name, value in JOINT.items()):
            needs = " ".join(f"--{name} {value}" for name, value in JOINT.items())
            raise InputError(
                f"A model with {_COMPONENTS} needs {needs}, not {self.process} with "
                f"{self.likelihood}. Choose those, or write plain terms."
            )
        if self.joint and self.one_by_one:
            raise InputError(
                "A model with --momentum, course() or a term such as (drug|community) takes "
                "species one by one. Drop those, or drop --factors and --interactions."
            )

    def _require_response(self, response: str) -> None:
        if response == LEVEL:
            if not self.observation.takes_covariates:
                takers = [name for name, kind in LIKELIHOODS.items() if kind.takes_covariates]
                raise InputError(
                    f"A formula for the level needs --likelihood {' or '.join(takers)}, since "
                    f"{self.likelihood} takes the level as fixed."
                )
        elif response not in self.names:
            raise InputError(
                f"With --process {self.process} and --likelihood {self.likelihood} there is no "
                f"{response} to give a formula. Drop it, or choose another likelihood."
            )
        elif self.pooling != "partial":
            raise InputError(
                f"A formula for {response} says what groups are pooled toward, so it needs "
                "--pooling partial."
            )

    @property
    def formulas(self) -> dict[str, Formula]:
        return parse(self.formula)

    @property
    def has_components(self) -> bool:
        return self.momentum or any(own.needs_components for own in self.formulas.values())

    @property
    def one_by_one(self) -> bool:
        """Whether the level has random parts that only a single species' filter can hold."""
        return self.momentum or any(own.course or own.varying for own in self.formulas.values())

    @property
    def on_traits(self) -> list[Formula]:
        """The formulas for ENR and τ."""
        return [formula for response, formula in self.formulas.items() if response != LEVEL]

    @property
    def settings(self) -> dict[str, Any]:
        """As `fit` takes them."""
        return {name: value for name, value in vars(self).items() if name != "coding"}

    @property
    def identity(self) -> dict[str, Any]:
        """For digests, which must not change when a release adds a setting that is not in use."""
        unused = [] if self.joint else ["factors", "interactions", "links", "fdr"]
        unused += ["outliers"] * self.outliers
        unused += [] if self.has_components else ["momentum", "course", "timing", "varies"]
        return asdict(self, dict_factory=lambda x: {k: v for k, v in x if k not in unused})

    @property
    def heavy_tails(self) -> bool:
        """What traits leave unexplained is often small, and that prior keeps it off zero."""
        return self.observation.heavy_tails or bool(self.on_traits)

    @property
    def dynamics(self) -> Process:
        return PROCESSES[self.process]

    @property
    def observation(self) -> Likelihood:
        """The likelihood itself, bound to this process and these options."""
        kind = Components if self.has_components else LIKELIHOODS[self.likelihood]
        if self.joint:
            kind = JointWithPulses if self.has_components else Joint
        return kind(self.likelihood, self.dynamics, self)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.observation.parameters

    @property
    def names(self) -> tuple[str, ...]:
        return self.observation.names

    @property
    def suits_nuts(self) -> bool:
        """Otherwise Metropolis-within-Gibbs samples it."""
        return self.observation.near_normal and not self.on_traits

    def shares(self, name: str) -> bool:
        """Whether all groups have the same value of a parameter."""
        own = any(p.name == name and not p.shareable for p in (*self.parameters, MEAN))
        return self.pooling == "complete" and not own


def _known_parameters() -> dict[str, Parameter]:
    known = [parameter for process in PROCESSES.values() for parameter in process.fold_parameters]
    known += [parameter for kind in LIKELIHOODS.values() for parameter in kind.extra_parameters]
    return {parameter.name: parameter for parameter in (*known, MEAN, EFFECT)}


def _checked_texts(formula: Any) -> tuple[str, ...]:
    texts = [formula] if isinstance(formula, str) else formula
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"formula must be a text or a list of texts, not {quote(formula)}.")
    return tuple(texts)


def _checked_priors(priors: Any) -> dict[str, dict[str, float]]:
    if not isinstance(priors, Mapping) or not all(isinstance(p, Mapping) for p in priors.values()):
        raise InputError("Priors look like {'tau': {'median': 10, 'sd': 1}}.")
    for name, prior in priors.items():
        require_choice("parameter with a prior,", name, sorted(_known_parameters()))
        for key, number in prior.items():
            require_choice(f"setting of {name}'s prior,", key, ("median", "sd", "spread"))
            require_positive(f"The {key} of {name}'s prior", number)
    return {name: {key: float(x) for key, x in prior.items()} for name, prior in priors.items()}


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings. See `bayesfluct.fit` for each field."""

    draws: int | None = None
    """In each chain. None keeps `KEPT_DRAWS`, from chains that run until they converge."""
    tune: int = 400
    chains: int = 4
    seed: int = None  # type: ignore[assignment]
    target_accept: float | None = None
    sampler: str = SAMPLERS[0]

    def __post_init__(self) -> None:
        require_choice("sampler", self.sampler, SAMPLERS)
        for name, least in (("draws", 10), ("tune", 10), ("chains", 1)):
            if name != "draws" or self.draws is not None:
                require_whole(name, getattr(self, name), least)
                object.__setattr__(self, name, int(getattr(self, name)))
        if self.target_accept is not None:
            require_share("target_accept", self.target_accept)
        object.__setattr__(self, "seed", resolve_seed(self.seed))

    @property
    def kept(self) -> int:
        """The draws that are stored for each chain."""
        return self.draws or KEPT_DRAWS


def shipped_models() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _read_model_file(model: PathLike) -> dict[str, Any]:
    path = Path(model)
    if not path.is_file():
        shipped = shipped_models()
        if path.stem not in shipped or path.parent.name not in ("", "models"):
            raise InputError(
                f"There is no model file {quote(path, 200)}. Give the path of a TOML file, or "
                f"one of {listing(shipped)}."
            )
        path = shipped[path.stem]
    try:
        sections = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{quote(path, 200)} cannot be read as TOML: {error}.") from None
    keys = {
        "data": [*list(inspect.signature(read).parameters)[1:], *FILTERS],
        "model": [f.name for f in fields(Specification) if f.name not in ("priors", "coding")],
        "sampling": [f.name for f in fields(Sampling)],
    }
    for name, section in sections.items():
        require_choice(f"section of {path.name} called", name, [*keys, "priors"])
        if not isinstance(section, dict):
            raise InputError(f"{path.name}: {name} must be a section, written [{name}].")
        for key in section if name in keys else ():
            require_choice(f"setting under [{name}] in {path.name} called", key, keys[name])
    data = sections.get("data", {})
    for key in ("from", "to"):
        if isinstance(data.get(key), datetime.date):
            data[key] = data[key].isoformat()
    for key in ("metadata", "taxonomy", "events", "load"):
        if key in data and (key != "load" or os.path.isfile(path.parent / str(data[key]))):
            data[key] = path.parent / str(data[key])
    if isinstance(links := sections.get("model", {}).get("links"), str):
        sections["model"]["links"] = path.parent / links
    return sections


def stated_in(model: PathLike | None) -> dict[str, Any]:
    """All the settings of a model file, whatever their section."""
    sections = {} if model is None else _read_model_file(model)
    return {**sections.get("data", {}), **sections.get("model", {}), **sections.get("sampling", {})}


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def settle(
    model: PathLike | None, options: Mapping[str, Any], default_seed: int | None = None
) -> tuple[Specification, Sampling]:
    """Options override the model file, which overrides the defaults. None means not given."""
    sections = {} if model is None else _read_model_file(model)
    settings = {**sections.get("model", {}), **sections.get("sampling", {}), **_given(options)}
    priors = _checked_priors(sections.get("priors", {}))
    for name, prior in _checked_priors(settings.get("priors", {})).items():
        priors[name] = priors.get(name, {}) | prior
    settings["priors"] = priors
    sampling = {f.name: settings.pop(f.name) for f in fields(Sampling) if f.name in settings}
    sampling.setdefault("seed", default_seed)
    known = [f.name for f in (*fields(Specification), *fields(Sampling)) if f.name != "coding"]
    for name in settings:
        require_choice("option", name, known)
    formulas = parse(_checked_texts(settings.get("formula", ())))
    if set(formulas) - {LEVEL}:
        settings.setdefault("by", "")  # the table will show what the terms need
    components = settings.get("momentum") or any(own.needs_components for own in formulas.values())
    if components or settings.get("interactions") or settings.get("factors") is not None:
        settings = JOINT | settings
    specification, sampled = Specification(**settings), Sampling(**sampling)
    if sampled.sampler == "pymc":
        require_graph(specification, "--sampler pymc")
    return specification, sampled


def require_alone(specification: Specification, user: str) -> None:
    if specification.joint:
        raise InputError(
            f"{user} takes species one by one. Drop it, or drop --factors and --interactions."
        )


def require_graph(specification: Specification, user: str) -> None:
    """For a `user` of the PyMC model."""
    require_alone(specification, user)
    if specification.has_components:
        raise InputError(
            f"{user} needs the likelihood's gradient, which a model with {_COMPONENTS} lacks. Drop "
            "it, or write plain terms."
        )


def reading_options(
    model: PathLike | None, **options: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Arguments for `read`, and the `FILTERS`: the file's, overridden by `options`."""
    settings = ({} if model is None else _read_model_file(model).get("data", {})) | _given(options)
    if options.get("absolute") and not options.get("total"):
        settings.pop("total", None)
    filters = {name: settings.pop(name) for name in FILTERS if name in settings}
    return settings, filters


def hints(*specifications: Specification) -> tuple[str, ...]:
    """The columns that the formulas name, which are therefore no species."""
    names = columns_named(x for own in specifications for x in own.formulas.values())
    return tuple(name for name in names if name not in GROUPINGS)


def filtered(data: Abundances, filters: Mapping[str, Any]) -> Abundances:
    """The window comes first, so that species are judged within it."""
    rest = dict(filters)
    return data.between(rest.pop("from", None), rest.pop("to", None)).filter(**rest)


def read_for(
    source: Any, model: PathLike | None, *plans: Specification, **options: Any
) -> Abundances:
    """Read a table, unless it is read already, and filter it, as a model file and `options` say.

    `plans` are the models that it is read for.
    """
    settings, filters = reading_options(model, **options)
    known = isinstance(source, Abundances)
    data = source if known else read_with(source, **settings, hinted=hints(*plans))
    return filtered(data, filters)
