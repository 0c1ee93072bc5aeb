"""The one way to repeat work: joblib, a random stream per draw, and a progress bar."""

import sys
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextvars import ContextVar
from importlib.util import find_spec
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from numpy.typing import NDArray

from sm_partialid._blas import one_blas_thread
from sm_partialid._typing import Rng

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

SECONDS_BEFORE_BAR = 2.0
BOOTSTRAP_STREAM = 4

# The nested calls of run_tasks that this thread is working for, and those that nobody waits for any more.
_serving: ContextVar[tuple[uuid.UUID, ...]] = ContextVar("serving", default=())
_abandoned: set[uuid.UUID] = set()


def as_seed(rng: Rng) -> int:
    """Reduce the user's ``rng`` to one integer, from which every stream of a fit derives."""
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**63))
    if rng is None:
        return as_seed(np.random.default_rng())
    if isinstance(rng, bool) or not isinstance(rng, Integral):
        raise TypeError(f"rng must be None, an integer or a numpy Generator, not {type(rng).__name__}.")
    if rng < 0:
        raise ValueError(f"rng must not be negative; got {rng}.")
    return int(rng)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator of one draw. It depends on ``key`` alone, never on who runs the draw or when.

    With a key it is also independent of ``default_rng(seed)``, which may have made the user's data.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def draw_seeds(seed: int, count: int) -> NDArray[np.uint64]:
    """The seeds of the first ``count`` bootstrap draws. Saved results rebuild their draws from these."""
    return stream(seed, BOOTSTRAP_STREAM).integers(2**64, size=count, dtype=np.uint64)


def batches(count: int, size: int) -> list[range]:
    """Cut ``range(count)`` into pieces. Keep ``size`` free of ``n_jobs``, or results will depend on it."""
    size = max(size, 1)
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def check_jobs(n_jobs: int | None) -> int | None:
    """Refuse a worker count that joblib would refuse only once work has begun."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a positive integer, or -1 for all cores; got {n_jobs!r}.")
    return n_jobs


@one_blas_thread
def run_tasks(
    task: Callable[[Item], Outcome],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "",
) -> list[Outcome]:
    """Return ``[task(item) for item in items]``, on threads unless ``joblib.parallel_config`` says otherwise.

    A task may run in another process, so it should hold arrays, not models, and change no shared state.
    Python sees Ctrl-C only between kernel calls: keep each well under a second.
    """
    items, call = list(items), uuid.uuid4()
    calls = (*_serving.get(), call)
    backend, configured = get_active_backend()
    streams = backend.supports_return_generator
    if not streams:  # multiprocessing, whose plain pickle would refuse a lambda
        task = wrap_non_picklable_objects(task)
    outcomes = Parallel(
        # joblib forgets the n_jobs of parallel_config when threads are preferred.
        n_jobs=configured if check_jobs(n_jobs) is None else n_jobs,
        prefer="threads",
        return_as="generator" if streams else "list",
        mmap_mode="c",  # large arrays reach other processes as maps, and kernels refuse read-only ones
    )(delayed(_serve)(calls, task, item) for item in items)
    if streams and (progress or (progress is None and _someone_is_watching())):
        delay = 0.0 if progress else SECONDS_BEFORE_BAR
        outcomes = _bar()(outcomes, total=len(items), desc=label, delay=delay, leave=bool(progress))
    try:
        return list(outcomes)
    except BaseException:
        _abandoned.add(call)
        raise


def stop_if_abandoned() -> None:
    """End a task whose caller was interrupted. Ctrl-C reaches only the main thread, so long tasks ask."""
    if not _abandoned.isdisjoint(_serving.get()):
        raise CancelledError


@one_blas_thread
def _serve(calls: tuple[uuid.UUID, ...], task: Callable[[Item], Outcome], item: Item) -> Outcome:
    token = _serving.set(calls)
    try:
        stop_if_abandoned()
        return task(item)
    finally:
        _serving.reset(token)


def _bar() -> Any:
    """tqdm.auto warns in a notebook that lacks ipywidgets, and edits the warning filters as it loads."""
    if "ipykernel" in sys.modules and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
