"""The `bayesfluct` command. Each subcommand imports what it needs only when it runs."""

import atexit
import gc
import logging
import sys
from collections.abc import Sequence

from .._errors import InputError, log
from .._progress import showing
from .._saving import LATEST
from . import cohorts, evaluating, fitting, planning, tables  # noqa: F401 (they register commands)
from .application import ARGUMENTS, app, for_parser, question_repeats
from .interruption import end_on_interrupt
from .terminal import Terminal

_FIRST = ["analyse", "demo", "inspect", "fit", "report", "check", "compare", "forecast", "risk"]
app.registered_commands.sort(
    key=lambda c: _FIRST.index(c.name) if c.name in _FIRST else len(_FIRST)
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 on success and 2 on bad input. Notices go to standard error."""
    if arguments is None:
        # The libraries make millions of objects that live to the end. Searching them for garbage,
        # while they load and again at exit, would cost more than a small fit.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        end_on_interrupt()
    ARGUMENTS[:] = sys.argv[1:] if arguments is None else arguments
    handler, before = Terminal(), (log.level, log.propagate)
    LATEST.clear()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    if hasattr(sys.stdout, "reconfigure"):  # a narrow code page must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with showing(True):
            question_repeats(ARGUMENTS)
            app(for_parser(ARGUMENTS), prog_name="bayesfluct")
    except InputError as error:
        log.error(f"Error: {error}")
        sys.exit(2)
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]
