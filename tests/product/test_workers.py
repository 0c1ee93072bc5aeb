"""One seed gives one answer on one thread, two threads and a Dask cluster, and after Ctrl-C."""

import os
import signal
import threading
import warnings
from concurrent.futures import CancelledError

import joblib
import numpy as np
import pytest
from every_model import build, fit, table
from every_result import REPEATED, numbers
from numpy.testing import assert_array_equal

from sm_partialid._parallel import run_tasks, stop_if_abandoned


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert os.getpid() not in client.run(os.getpid).values()
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("kind", REPEATED)
def test_threads_and_dask_agree(kind, client):
    expected = numbers(REPEATED[kind](n_jobs=1))
    assert_array_equal(numbers(REPEATED[kind](n_jobs=2)), expected)
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(numbers(REPEATED[kind](n_jobs=-1)), expected)
    assert tasks_done(client) > before


@pytest.mark.parametrize("name", ["MixedPropHazard", "GenGammaAFT"])
def test_likelihood_fits_travel_to_workers_and_back(name, client):
    models = [build(name, table(seed=seed)) for seed in range(2)]
    with joblib.parallel_config(backend="dask"):
        results = joblib.Parallel(n_jobs=-1)(joblib.delayed(type(model).fit)(model) for model in models)
    for model, result in zip(models, results, strict=True):
        assert_array_equal(numbers(result), numbers(fit(model)))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("kind", REPEATED)
def test_results_are_usable_after_ctrl_c(kind, n_jobs):
    result = REPEATED[kind](n_jobs=n_jobs)
    ctrl_c = threading.Timer(0.03, signal.raise_signal, [signal.SIGINT])
    # A background job starts with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.start()
            while True:  # so the signal lands in our work however fast the machine is
                numbers(result)
                result = REPEATED[kind](n_jobs=n_jobs)
    finally:
        ctrl_c.cancel()
        signal.signal(signal.SIGINT, previous)
    assert_array_equal(numbers(result), numbers(REPEATED[kind](n_jobs=1)))


def test_a_thread_stops_once_its_caller_has_gone():
    begun, gone, stopped = (threading.Event() for _ in range(3))

    def task(number):
        if number == 0:
            begun.wait(60)
            raise ZeroDivisionError
        stop_if_abandoned()
        begun.set()
        gone.wait(60)
        try:
            stop_if_abandoned()
        except CancelledError:
            stopped.set()

    with pytest.raises(ZeroDivisionError):
        run_tasks(task, range(2), n_jobs=2)
    gone.set()
    assert stopped.wait(60)
    assert run_tasks(abs, [-1, -2], n_jobs=2) == [1, 2]


def test_workers_set_by_parallel_config_are_used():
    both = threading.Barrier(2, timeout=60)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run_tasks(lambda _: both.wait(), range(2))) == [0, 1]
        assert run_tasks(lambda _: threading.get_ident(), range(2), n_jobs=1) == [threading.get_ident()] * 2


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_multiprocessing_backend():
    expected, large = numbers(REPEATED["powell"]()), np.ones(500_000)
    with joblib.parallel_config(backend="multiprocessing"):
        assert_array_equal(numbers(REPEATED["powell"](n_jobs=2, progress=True)), expected)
        assert run_tasks(lambda array: array.flags.writeable, [large] * 2, n_jobs=2) == [True] * 2


def test_a_progress_bar_on_threads_leaves_the_warning_filters(capsys):
    before = list(warnings.filters)
    run_tasks(lambda k: run_tasks(abs, [k], progress=True, label="inner"), range(20), n_jobs=2)
    assert warnings.filters == before
    assert "inner" in capsys.readouterr().err
