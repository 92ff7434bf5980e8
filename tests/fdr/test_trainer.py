import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from osprey_gpu.fdr import svm, trainer
from osprey_gpu.fdr.network import train_network


@pytest.fixture
def started():
    trainer.start()
    yield
    trainer.stop()


@pytest.mark.parametrize("fit", [train_network, svm._fit])
def test_fits_in_the_trainer_equal_those_here(started, fit):
    features = np.random.default_rng(0).normal(size=(3000, 20)).astype(np.float32)
    is_positive = features[:, 0] * features[:, 1] > features[:, 2]
    settings = [np.full(len(features), cost) for cost in (0.01, 0.1, 1)] if fit is svm._fit else range(3)
    (process,) = trainer._running  # `call` would hide a failure there
    with ThreadPoolExecutor(3) as pool:
        models = list(pool.map(lambda setting: process.ask(fit, (features, is_positive, setting)), settings))
    with threadpool_limits(1):
        np.testing.assert_equal(models, [fit(features.copy(), is_positive, setting) for setting in settings])


def test_an_error_is_raised_here(started):
    with pytest.raises(ValueError, match="invalid literal"):
        trainer.call(int, "x")
    assert trainer.call(os.getpid) != os.getpid()


def test_when_the_trainer_dies_the_work_is_done_here(started):
    os.kill(trainer.call(os.getpid), 9)
    assert [trainer.call(os.getpid) for _ in range(2)] == [os.getpid()] * 2


def test_without_an_interpreter_to_start_the_work_is_done_here(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    trainer.start()
    assert trainer.call(os.getpid) == os.getpid()
