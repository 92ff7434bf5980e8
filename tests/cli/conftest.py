import shutil
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder, and what the command printed."""
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "osprey_gpu", "demo"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder / "osprey-demo", done


@pytest.fixture
def demo_copy(demo, tmp_path):
    """With the scores of its search from the FASTA."""
    return shutil.copytree(demo[0], tmp_path / "demo")
