"""Keep a long fit's memory near what it uses."""

import ctypes
import sys


def return_freed_memory() -> None:
    """glibc keeps what a thread frees for that thread, which can double a large fit's peak."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
