"""All that differs between PyMC 5 with ArviZ 0.23 (Python 3.11) and PyMC 6 with ArviZ 1; and every
use of the private parts of PyTensor and ArviZ."""

import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ._files import cache_folder, writable

_IMPORTING = threading.RLock()


@contextmanager
def _replaced(module: str, name: str, stand_in: Any) -> Iterator[None]:
    own = getattr(import_module(module), name)
    setattr(import_module(module), name, stand_in)
    try:
        yield
    finally:
        setattr(import_module(module), name, own)


def _import_old_arviz() -> None:
    """On import, ArviZ 0.23 compiles a numba ufunc that it does not cache, and announces 1.0.

    Without its signature, that ufunc is compiled when it is first called instead. The announcement
    leaves a stamp in the home folder, which fails if that is read-only or processes race for it.
    """
    vectorize = import_module("numba").vectorize
    user_cache_dir = import_module("platformdirs").user_cache_dir

    def deferring(*signatures: Any, **options: Any) -> Any:
        theirs = sys._getframe(1).f_globals["__name__"].startswith("arviz.")
        return vectorize(**options) if theirs else vectorize(*signatures, **options)

    def elsewhere(*names: Any, **options: Any) -> str:
        return scratch if names[:1] == ("arviz",) else user_cache_dir(*names, **options)

    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(_replaced("numba", "vectorize", deferring))
        stack.enter_context(_replaced("platformdirs", "user_cache_dir", elsewhere))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import_module("arviz")


def _import_pytensor() -> None:
    """It needs a folder to compile in, and gets ours if its default cannot be written."""
    flags, home = os.environ.get("PYTENSOR_FLAGS"), Path(os.path.expanduser("~"))
    named = "compiledir" in (flags or "") or "PYTENSORRC" in os.environ
    if (
        os.name == "nt"
        or named
        or os.path.exists(home / ".pytensorrc")
        or writable(home / ".pytensor")
    ):
        return
    folder = cache_folder("pytensor")
    os.environ["PYTENSOR_FLAGS"] = (
        f"{flags or ''},base_compiledir='{folder if writable(folder) else tempfile.mkdtemp()}'"
    )
    try:
        import_module("pytensor")
    finally:
        os.environ.update(PYTENSOR_FLAGS=flags) if flags else os.environ.pop("PYTENSOR_FLAGS")


def quiet_import(name: str) -> Any:
    """Import a module that imports ArviZ or PyTensor."""
    with _IMPORTING:
        if name.startswith(("pymc", "pytensor")) and "pytensor" not in sys.modules:
            _import_pytensor()
        if "arviz" not in sys.modules and version("arviz").startswith("0."):
            _import_old_arviz()
    return import_module(name)


def register_numba_op(op: type, form: Callable[[Any], tuple[Any, str]]) -> None:
    """`form` gives an op's function for numba, and a digest of its source in hexadecimal.

    PyTensor's own key ignores that source. By the public route, graphs with the op go uncached.
    """
    try:
        basic = import_module("pytensor.link.numba.dispatch.basic")
        register, njit = basic.register_funcify_default_op_cache_key, basic.numba_njit
    except (ImportError, AttributeError):
        public = import_module("pytensor.link.numba.dispatch").numba_funcify
        public.register(op)(lambda own, *_, **__: import_module("numba").njit(form(own)[0]))
    else:
        register(op)(lambda own, *_, **__: (njit((found := form(own))[0]), int(found[1], 16)))


def register_numba_draws(op: type, form: Callable[[Any], tuple[Any, str]]) -> None:
    """Likewise for a random variable. There is no public route; other backends still draw it."""
    with suppress(ImportError, AttributeError):
        njit = import_module("pytensor.link.numba.dispatch.basic").numba_njit
        dispatch = import_module("pytensor.link.numba.dispatch.random").numba_core_rv_funcify
        dispatch.register(op)(lambda own, _: (njit((found := form(own))[0]), int(found[1], 16)))


def array_stats() -> Any:
    """ArviZ's statistics of plain arrays. They take a second to import, so that waits for a use."""
    with _IMPORTING:
        return import_module("arviz_stats.base").array_stats


def tail_probabilities() -> tuple[float, float]:
    """The two quantiles whose lesser ESS the installed ArviZ's `summary` calls `ess_tail`."""
    if version("arviz").startswith("0."):
        return 0.05, 0.95
    probability = import_module("arviz_base").rcParams["stats.ci_prob"]
    return min(probability, 1 - probability), max(probability, 1 - probability)


def _public_psislw(values: Any) -> Any:
    arviz = quiet_import("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.psislw(-values)
    labelled = import_module("xarray").DataArray(values, dims="draw")
    return tuple(own.to_numpy() for own in labelled.azstats.psislw(dim="draw"))


def psislw(values: Any) -> Any:
    """Pareto smoothing, given minus the log weights.

    ArviZ's function of plain arrays is quicker than its public one, but is not promised to stay.
    """
    try:
        function = import_module("arviz_stats.base").array_stats.psislw
    except (ImportError, AttributeError):
        return _public_psislw(values)
    return function(values)


def with_gradient_alias(op: Any) -> Any:
    """PyTensor 3 calls an op's gradient `pullback`; PyTensor 2 calls it `L_op`."""
    if not hasattr(import_module("pytensor.graph.op").Op, "pullback"):
        op.L_op = op.pullback
    return op


def group_of(trace: Any, name: str) -> Any:
    """A group of nutpie's result, which is a DataTree or an InferenceData, as a Dataset."""
    group = trace[name]
    return group.to_dataset() if hasattr(group, "to_dataset") else group


def for_arviz(tree: Any) -> Any:
    """A DataTree as the installed ArviZ takes it: 0.23 needs an InferenceData."""
    arviz = quiet_import("arviz")
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def nutpie_model(*arguments: Any, **options: Any) -> Any:
    """nutpie's `from_pyfunc`. Its manual names it, but its top level does not."""
    return quiet_import("nutpie.compiled_pyfunc").from_pyfunc(*arguments, **options)


def nutpie_options(cores: int) -> dict[str, Any]:
    """The arguments that make `pm.sample` run nutpie on this many threads, and drop warm-up."""
    options = {"nuts_sampler": "nutpie", "cores": cores, "blas_cores": None}
    if version("pymc").startswith("5."):
        options["nuts_sampler_kwargs"] = {"cores": cores, "save_warmup": False}
    return options


class _Interrupt(BaseException):
    """Ctrl-C, under a name that `pm.sample` does not catch."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C raise KeyboardInterrupt. `pm.sample` would return the draws so far instead."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handler(*arguments: Any) -> None:
        try:
            previous(*arguments)
        except KeyboardInterrupt:
            raise _Interrupt from None

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except _Interrupt:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, previous)
