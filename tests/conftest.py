import os
from pathlib import Path

import pytest
from hypothesis import settings

from osprey_gpu.backend.cuda_setup import driver_version

if not driver_version():  # CuPy is there only for the stand-in driver, so no search need warn of the missing real one
    os.environ.setdefault("CUDA_VISIBLE_DEVICES", "")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public sample files that stands beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the sample files in ../shared")
    return folder
