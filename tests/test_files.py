import errno

import pytest

from osprey_gpu.errors import OspreyError
from osprey_gpu.files import atomic_path


def test_a_failed_write_keeps_the_earlier_file_and_leaves_nothing_behind(tmp_path):
    path = tmp_path / "result.tsv"
    with atomic_path(path) as temporary:
        temporary.write_text("first")
    with pytest.raises(OspreyError, match=r"result\.tsv.*No space"), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "full")
    assert path.read_text() == "first"
    assert list(tmp_path.iterdir()) == [path]
