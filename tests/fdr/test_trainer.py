import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from osprey_gpu.fdr import trainer
from osprey_gpu.fdr.network import train_network


@pytest.fixture
def started():
    trainer.start()
    yield
    trainer.stop()


def test_fits_in_the_trainer_equal_those_here(started):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(3000, 20)).astype(np.float32)
    is_positive = features[:, 0] * features[:, 1] > 0
    assert trainer.call(os.getpid) != os.getpid()
    with ThreadPoolExecutor(3) as pool:
        models = list(pool.map(lambda seed: trainer.call(train_network, features, is_positive, seed), range(3)))
    with threadpool_limits(1):
        np.testing.assert_equal(models, [train_network(features.copy(), is_positive, seed) for seed in range(3)])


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
