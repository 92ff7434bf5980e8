import numpy as np
import pytest
from backend.conftest import backend, stand_in  # noqa: F401

from support.predict import peptides_of, random_sequences


@pytest.fixture(scope="session")
def digest():
    """Tryptic-looking peptides, their charges and their folds."""
    rng = np.random.default_rng(0)
    return peptides_of(random_sequences(1500, rng)), rng.integers(2, 4, 1500), rng.integers(0, 2520, 1500)
