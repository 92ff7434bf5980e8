import pytest

from osprey_gpu import compiled


@pytest.mark.skipif(compiled.library() is None, reason="needs the native kernels")
def test_a_library_built_from_other_kernels_is_not_used(monkeypatch):
    assert compiled.load("baseline") is not None
    monkeypatch.setattr(compiled.zlib, "crc32", lambda text: 0)
    assert compiled.load("baseline") is None
