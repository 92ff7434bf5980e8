import pytest

from osprey_gpu import compiled


@pytest.fixture(params=["compiled", "python"])
def both_paths(request, monkeypatch):
    """Runs a test with the compiled library, and as after an install with no compiler."""
    if request.param == "python":
        monkeypatch.setattr(compiled, "library", lambda: None)
    elif compiled.library() is None:
        pytest.skip("needs the compiled library")
