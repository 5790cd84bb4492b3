"""End the command within a second of Ctrl-C, whatever it is doing.

Python hears a signal only between its own steps, so not while the compiler or a long kernel runs,
and on exit it waits for its threads.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

from .._files import discard_unfinished
from .._saving import LATEST, SWAPPING

_GRACE = 0.6  # seconds in which the command may end in the usual way
INTERRUPTED = 130
_TOLD = threading.Event()


def farewell() -> str:
    """The one line that says what Ctrl-C left."""
    _TOLD.set()
    if not LATEST:
        return "Interrupted."
    if LATEST[0].done:
        return "Interrupted, after the new results were saved whole."
    return "Interrupted. Nothing was saved, and any earlier results are as they were."


def _watch(signals: socket.socket, _sender: socket.socket) -> None:
    while signals.recv(1) != bytes([signal.SIGINT]):
        pass
    time.sleep(_GRACE)
    SWAPPING.acquire()
    discard_unfinished()
    with suppress(OSError, ValueError):
        cursor = "\x1b[?25h\n" * sys.stderr.isatty()  # a progress bar hides it
        line = "" if _TOLD.is_set() else farewell() + "\n"
        os.write(sys.stderr.fileno(), (cursor + line).encode())
    os._exit(INTERRUPTED)


def end_on_interrupt() -> None:
    if threading.current_thread() is threading.main_thread():
        pair = socket.socketpair()
        pair[1].setblocking(False)
        signal.set_wakeup_fd(pair[1].fileno())
        threading.Thread(target=_watch, args=pair, daemon=True).start()
