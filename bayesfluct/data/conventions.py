"""How a table writes its times and numbers, so that the files beside it are read alike."""

import json
from dataclasses import asdict, dataclass, field


@dataclass(frozen=True)
class Zone:
    """The offsets from UTC that a table's times came with. All numbers are in days."""

    changes: tuple[float, ...] = ()
    """The local times, since 1970, at which one offset gives way to the next."""
    offsets: tuple[float, ...] = ()
    """One more than the `changes`; none if the table states no zone."""
    common: float | None = None
    """The offset that all times were moved to; None if they were taken as written."""
    midnight: bool = False
    """Whether every time is a local midnight, and so stands for a date."""


@dataclass(frozen=True)
class Clock:
    """What the times of a table proved, or what was stated about them."""

    dated: bool = False
    unit: str = ""
    columns: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    """What each of several columns holds, such as 'year'."""
    code: str = ""
    """The name of a code for dates, such as 'YYYYMM'."""
    pattern: str = ""
    """For `strptime`."""
    order: str = ""
    """Of day, month and year."""
    year: int = 0
    """That of the middle of its dates. A year of two digits is the nearest to it."""
    first_week: int | None = None
    """The number of the week that begins on the 1st of January; None for ISO weeks."""
    zone: Zone = field(default_factory=Zone)


@dataclass(frozen=True)
class Conventions:
    clock: Clock = field(default_factory=Clock)
    delimiter: str | None = None
    decimal: str | None = None
    """The mark that the abundances proved. It holds for files with the same `delimiter`."""
    na: tuple[str, ...] = ()
    encoding: str | None = None

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Conventions":
        def with_tuples(fields: dict) -> dict:
            return {k: tuple(x) if isinstance(x, list) else x for k, x in fields.items()}

        fields = json.loads(text, object_hook=with_tuples)
        clock = fields.pop("clock")
        return cls(Clock(**clock | {"zone": Zone(**clock["zone"])}), **fields)
