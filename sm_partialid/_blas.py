"""One BLAS thread while our code runs, and the user's own setting otherwise.

A threaded BLAS adds in another order, and a search magnifies the last digit. Workers are often given fewer
BLAS threads than their caller, so without this an answer would depend on where it was computed.
"""

import functools
import inspect
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


class _Limit:
    """Some libraries keep one setting for the process: the last thread out restores those."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.users: set[int] = set()
        self.is_shared: dict[Any, bool] = {}
        # The settings to restore, by the thread that owes them; None stands for the last one out.
        self.owed: dict[int | None, dict[Any, int]] = {}

    def enter(self) -> None:
        me = threading.get_ident()
        with self.lock:
            self.users.add(me)
            for library in _libraries():
                if (count := library.num_threads) not in (1, None):
                    _set_threads(library, 1)
                    if library not in self.is_shared:
                        with ThreadPoolExecutor(1) as other:
                            self.is_shared[library] = other.submit(library.get_num_threads).result() == 1
                    self.owed.setdefault(None if self.is_shared[library] else me, {})[library] = count

    def leave(self) -> None:
        me = threading.get_ident()
        with self.lock:
            self.users.discard(me)
            for debtor in [me] if self.users else [me, None]:
                for library, count in self.owed.pop(debtor, {}).items():
                    _set_threads(library, count)

    def after_fork(self) -> None:
        """Only the forking thread lives on, and another may have held the lock."""
        self.lock = threading.RLock()
        self.users &= {threading.get_ident()}


_limit, _thread = _Limit(), threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.after_fork)


@functools.cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    # From 3.8, threadpoolctl ignores all threads but the one that last set a process-wide limit.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


def one_blas_thread(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Decorate a function so that BLAS has one thread while it runs."""

    @functools.wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        if getattr(_thread, "is_limited", False):
            return function(*args, **kwargs)
        try:
            _thread.is_limited = True
            _limit.enter()
            return function(*args, **kwargs)
        finally:
            _thread.is_limited = False
            _limit.leave()

    return limited


class OneBlasThread:
    """Puts ``one_blas_thread`` on the constructor and every public member of our subclasses."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls.__module__.startswith("sm_partialid."):
            return
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name not in ("__init__", "__getitem__"):
                continue
            if inspect.isfunction(member):
                setattr(cls, name, one_blas_thread(member))
            elif isinstance(member, classmethod):
                setattr(cls, name, classmethod(one_blas_thread(member.__func__)))
            elif isinstance(member, property) and member.fget is not None:
                setattr(cls, name, member.getter(one_blas_thread(member.fget)))
            elif isinstance(member, functools.cached_property):
                member.func = one_blas_thread(member.func)
