import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.rescore import Model

TEXT = "# comment\nformat_version: 1\nnormalizer: stdv\nseed: 7\nn_features: 2\nbias: -0.5\nxcorr\t1.5\nbias\t2e-3\n"
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(st.text("ab #:é", max_size=6), NUMBERS), min_size=1), NUMBERS)
def test_a_saved_model_loads_exactly(tmp_path_factory, features, bias):
    model, path = Model(*zip(*features, strict=True), bias), tmp_path_factory.mktemp("model") / "model.txt"
    model.save(path)
    assert Model.load(path) == model


def test_the_documented_layout_loads(tmp_path):
    (tmp_path / "model.txt").write_text(TEXT)
    assert Model.load(tmp_path / "model.txt") == Model(("xcorr", "bias"), (1.5, 0.002), -0.5, seed=7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed: 7", "seed: 7\ncolour: red", "unknown key 'colour'"),
        ("seed: 7", "seed: 7\nseed: 7", "duplicate key 'seed'"),
        ("seed: 7\n", "", "lacks seed"),
        ("seed: 7", "seed: 7.5", "not a whole number"),
        ("stdv", "minmax", "normalizer"),
        ("n_features: 2", "n_features: 3", "2 features follow"),
        ("format_version: 1", "format_version: 2", "only 1 can be read"),
        ("1.5", "1.5x", "line 7"),
        ("1.5", "nan", "finite"),
    ],
)
def test_the_reader_is_strict(tmp_path, old, new, message):
    (tmp_path / "model.txt").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"model.txt.*{message}"):
        Model.load(tmp_path / "model.txt")


def test_a_name_that_would_not_load_is_not_saved(tmp_path):
    with pytest.raises(OspreyError, match="tab"):
        Model(("a\tb",), (1.0,), 0.0).save(tmp_path / "model.txt")
