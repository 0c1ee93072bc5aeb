"""An answer does not depend on the BLAS's thread count, and the user's setting outlasts our work."""

import threading

import pytest
from every_model import build, fit, table
from every_result import RESULTS, numbers
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from sm_partialid._blas import one_blas_thread
from sm_partialid._parallel import run_tasks


def counts(_=None):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("this BLAS cannot be given two threads")
        yield


@pytest.mark.parametrize(
    "make", [RESULTS["mph_exact"], lambda: fit(build("MixedPropHazard", table(30_000)))], ids=["set", "mle"]
)
def test_one_answer_for_any_blas_setting(make, two_threads):
    threaded = numbers(make())
    assert counts() == {2}
    with threadpool_limits(1, "blas"):
        assert_array_equal(numbers(make()), threaded)


def test_workers_have_one_thread_and_an_error_restores_the_setting(two_threads):
    assert run_tasks(counts, range(4), n_jobs=2) == [{1}] * 4
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda x: 1 / x, [0])
    assert counts() == {2}


def test_the_limit_lasts_until_the_last_thread_is_done(two_threads):
    entered, first_left, seen = threading.Event(), threading.Event(), []

    @one_blas_thread
    def second():
        entered.set()
        first_left.wait(60)
        seen.append(counts())

    other = threading.Thread(target=second)
    one_blas_thread(lambda: (other.start(), entered.wait(60)))()
    first_left.set()
    other.join()
    assert seen == [{1}]
    assert counts() == {2}
