"""The network against odds that are known in closed form."""

import numpy as np
import pytest

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.descent import Schedule
from osprey_gpu.fdr.network import Training, averaged, forward, train_networks

TRAINING = Training((8,), Schedule(steps=600, batch=512, rate=0.02))
PLACES = np.array([[1.0], [1.5], [2.0]], np.float32)
LOG_ODDS = [-1.5, 0.0, 1.5]  # there, of N(3, 1) against N(0, 1): 3 x - 4.5


def real_and_false(count=20_000):
    rng = np.random.default_rng(0)
    return rng.normal(3, 1, (count, 1)).astype(np.float32), rng.normal(0, 1, (2 * count, 1)).astype(np.float32)


def test_certain_labels_give_their_log_odds():
    real, false = real_and_false()
    features = np.r_[real, false[: len(real)]]
    (layers,) = train_networks(cpu_backend(1), features, np.arange(len(features)) < len(real), TRAINING, [1])
    assert forward(layers, PLACES) == pytest.approx(LOG_ODDS, abs=0.25)


def test_the_winners_of_pairs_give_the_odds_of_a_real_target_though_half_of_the_targets_are_false():
    features = np.concatenate(real_and_false())  # a third real targets, a third false ones, a third decoys
    is_target = np.arange(len(features)) < 2 * len(features) // 3
    (layers,) = train_networks(cpu_backend(1), features, is_target, TRAINING, [1], by_chance=np.ones(len(features)))
    assert forward(layers, PLACES) == pytest.approx(LOG_ODDS, abs=0.25)


def test_an_averaged_network_gives_the_mean_of_its_parts():
    features = np.concatenate(real_and_false(100))
    training = Training((4, 3), Schedule(steps=20, batch=30, rate=0.02, decay=0.1), jitter=0.3)
    networks = train_networks(cpu_backend(1), features, np.arange(300) < 100, training, range(3))
    expected = np.mean([forward(layers, features) for layers in networks], axis=0)
    assert forward(averaged(networks), features) == pytest.approx(expected, abs=1e-5)
