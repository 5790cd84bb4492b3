"""Arrays as short text, for the report's script. `unpacked` in templates/data.js reads them."""

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import significant

EXACT, MEASURED, DRAWN = 24, 16, 10
"""Significant bits: for indices and counts, for the table's values, and for estimates."""
_SMALLEST, _LARGEST = 1e-37, 1e38


def _deflated(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 6)).decode()


def pack(values: ArrayLike, bits: int = EXACT) -> dict[str, str]:
    """In single precision. Each byte of the numbers is stored together, which compresses better."""
    flat = np.asarray(values, float).ravel()
    held = np.sign(flat) * np.clip(np.abs(flat), _SMALLEST, _LARGEST)
    planes = significant(held, bits).astype("<f4").view(np.uint8).reshape(-1, 4).T
    return {"packed": _deflated(planes.tobytes())}


def pack_text(content: Any, later: bool = False) -> dict[str, str]:
    """Anything that JSON holds. What is for `later` is not unpacked as the page opens."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return {"later" if later else "json": _deflated(text.encode())}
