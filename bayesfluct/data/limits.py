"""Size limits, checked before the memory is taken."""

import os

from .._errors import InputError

_LIMITS = {
    "bytes": (400_000_000, "bytes once decompressed", "Split the file, or store it as BIOM."),
    "cells": (50_000_000, "stored cells", "Split the table, or store it as BIOM."),
    "ids": (5_000_000, "species or samples", "The file is probably damaged."),
    "draws": (400_000_000, "simulated or computed values", "Ask for fewer draws."),
    "sites": (50_000_000, "entries", "Simulate fewer species or individuals."),
    "dense": (
        50_000_000,
        "cells once zeros are filled in",
        "Keep fewer species first, with --min-prevalence, --min-mean or --rank.",
    ),
}


def limit(kind: str) -> int:
    setting = os.environ.get("BAYESFLUCT_LIMIT_FACTOR") or "1"
    try:
        return int(_LIMITS[kind][0] * float(setting))
    except (ValueError, OverflowError):
        raise InputError(f"BAYESFLUCT_LIMIT_FACTOR must be a number, not {setting!r}.") from None


def require_within(kind: str, size: int, what: str) -> None:
    if size > limit(kind):
        _, unit, fix = _LIMITS[kind]
        raise InputError(
            f"{what} exceeds the limit of {limit(kind):,} {unit}. {fix} "
            "BAYESFLUCT_LIMIT_FACTOR=10 raises every limit tenfold."
        )
