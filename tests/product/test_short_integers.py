"""Under NumPy 1 on Windows the default integer has 32 bits, and a kernel refuses an index array of those."""

import sys

import numpy as np
import pytest
from every_result import RESULTS, numbers


@pytest.fixture
def short_integers(monkeypatch):
    """Our own calls that leave the type to NumPy get what they would get there."""

    def shortened(make):
        def short(*args, **options):
            made = make(*args, **options)
            is_ours = sys._getframe(1).f_globals["__name__"].startswith("sm_partialid")
            is_default = options.get("dtype", int) is int and not any(map(is_typed, args))
            return made.astype(np.int32) if is_ours and is_default and made.dtype == np.int64 else made

        return short

    def is_typed(value):
        if isinstance(value, list | tuple):
            return any(map(is_typed, value))
        return not isinstance(value, int | range) and value is not int

    for name in ("arange", "array", "asarray", "full", "zeros", "ones", "empty"):
        monkeypatch.setattr(np, name, shortened(getattr(np, name)))


@pytest.mark.parametrize("kind", [kind for kind in RESULTS if kind not in ("comparison", "welfare")])
def test_every_result_is_computed(kind, short_integers):
    assert not np.isnan(numbers(RESULTS[kind]())).all()
