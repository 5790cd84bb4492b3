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

_GRACE = 0.6  # seconds in which the command may end in the usual way
_INTERRUPTED = 130


def _watch(signals: socket.socket, _sender: socket.socket) -> None:
    while signals.recv(1) != bytes([signal.SIGINT]):
        pass
    time.sleep(_GRACE)
    discard_unfinished()
    with suppress(OSError, ValueError):
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), b"\x1b[?25h\n")  # a progress bar hides the cursor
    os._exit(_INTERRUPTED)


def end_on_interrupt() -> None:
    if threading.current_thread() is threading.main_thread():
        pair = socket.socketpair()
        pair[1].setblocking(False)
        signal.set_wakeup_fd(pair[1].fileno())
        threading.Thread(target=_watch, args=pair, daemon=True).start()
