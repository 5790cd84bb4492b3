"""The settings of a model that bear on its likelihood."""

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from .._errors import InputError, require_positive, require_share
from ..data.abundances import Abundances
from ..data.links import read_links
from ..data.repeats import Repeats, find_repeats
from ..formulas.coding import Coding

PURPOSES = {
    "lag": "--lag chooses the pairs of samples that give fold changes",
    "overdispersion": "--overdispersion describes counts",
    "noise": "--no-noise takes the measurement noise out of a model that has it",
    "drift": "--no-drift takes the drifting level out of a model that has it",
    "counting": "--no-counting takes whole numbers as measurements",
    "outliers": "--no-outliers takes every value as sound",
    "momentum": "--momentum lets a drifting level keep its direction",
}
"""The options that only some likelihoods take."""
_MOST_NOISE = 3.0  # a 20-fold error; a larger number was meant as a percentage


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `bayesfluct.fit` for each field."""

    by: str = "species"
    lag: float | None = None
    calibrate: bool = True
    overdispersion: bool = False
    noise: bool | float = True
    drift: bool = True
    counting: bool = True
    drop_suspects: bool = False
    keep_repeats: bool = False
    factors: int | str | None = None
    """A number once the table has been met, if there are any."""
    interactions: bool = False
    links: Any = ()
    """Rows of source, target and rule, once they are read."""
    fdr: float = 0.1
    outliers: bool = True
    momentum: bool = False
    coding: Coding = field(default_factory=Coding)
    """No setting: what the formulas came to, once they met the table."""

    def __post_init__(self) -> None:
        if self.lag is not None:
            require_positive("lag", self.lag)
            object.__setattr__(self, "lag", float(self.lag))
        if not isinstance(self.noise, bool):
            if not (isinstance(self.noise, Real) and 0 <= self.noise <= _MOST_NOISE):
                raise InputError(
                    f"noise must be true or false, or the sd of a value's log error from 0 to "
                    f"{_MOST_NOISE:g} (0.2 is about 20%), not {self.noise!r}."
                )
            object.__setattr__(self, "noise", float(self.noise) or False)
        self._settle_community()
        for own in fields(self):
            given = getattr(self, own.name)
            if own.type is bool and not isinstance(given, bool):
                raise InputError(f"{own.name} must be true or false, not {given!r}.")
        if not isinstance(self.by, str):
            raise InputError(f"by must be the name of a column, not {self.by!r}.")

    def _settle_community(self) -> None:
        factors = self.factors
        if isinstance(factors, str) and factors.isdecimal():
            factors = int(factors)
        whole = isinstance(factors, Integral) and not isinstance(factors, bool) and factors >= 0
        if not (whole or factors is None or (isinstance(factors, str) and factors == "auto")):
            raise InputError(f"factors must be a whole number from 0, or auto, not {factors!r}.")
        object.__setattr__(self, "factors", int(factors) if whole else factors)  # type: ignore[arg-type]
        object.__setattr__(self, "links", read_links(self.links))
        require_share("fdr", self.fdr)
        if not self.interactions and (self.links or self.fdr != Options.fdr):
            flag = "--links" if self.links else "--fdr"
            raise InputError(f"{flag} is about interactions, so it needs --interactions.")

    @property
    def joint(self) -> bool:
        """Whether a community's species are fitted together."""
        return bool(self.factors or self.interactions)

    @property
    def estimates_noise(self) -> bool:
        return self.noise is True

    @property
    def stated_noise(self) -> float:
        """The sd that the user gave, or else 0."""
        return 0.0 if isinstance(self.noise, bool) else self.noise

    def repeats_in(self, data: Abundances) -> Repeats:
        return Repeats.none() if self.keep_repeats else find_repeats(data)
