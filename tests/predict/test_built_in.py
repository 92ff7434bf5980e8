"""The shipped weights against what is known of peptides, and their stored form."""

import io

import numpy as np
import pyarrow.parquet as pq
import pytest

from osprey_gpu.errors import OspreyError
from osprey_gpu.predict import Predictor, built_in
from support.predict import peptides_of, predict, random_sequences

# The peptides that define the iRT scale (Escher et al. 2012).
STANDARDS = {
    "LGGNEQVTR": -24.92,
    "GAGSSEPVTGLDAK": 0.0,
    "VEATFGVDESNAK": 12.39,
    "YILAGVENSK": 19.79,
    "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38,
    "DGLDAASYYAPVR": 42.26,
    "ADVTPADFSEWSK": 54.62,
    "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23,
    "LFLQFGAQGSPFLK": 100.0,
}


def times(*sequences):
    return predict("predict_times", peptides_of(sequences))


def test_times_are_on_the_irt_scale():
    assert np.abs(times(*STANDARDS) - list(STANDARDS.values())).mean() < 5


def test_times_and_mobilities_match_measurements_that_training_never_saw(shared):
    table = pq.read_table(shared / "data" / "measured.parquet").drop_null()[::20]
    peptides = peptides_of([text.replace("C", "C[Carbamidomethyl]") for text in table["StrippedPeptide"].to_pylist()])
    assert np.median(np.abs(predict("predict_times", peptides) - table["irt"].to_numpy())) < 3.2  # DeepLC's
    charge, mass = table["PrecursorCharge"].to_numpy(), peptides.masses()
    ccs = predict("predict_mobilities", peptides, charge) * 1059.62 * charge / np.sqrt(mass * 28 / (mass + 28))
    assert np.median(np.abs(ccs / table["ccs"].to_numpy() - 1)) < 0.015


@pytest.mark.parametrize("kernel", ["sketch_fragments", "predict_fragments"])
def test_peptides_break_before_proline(kernel):
    plain = [text.replace("P", "A") for text in random_sequences(400, np.random.default_rng(0))]

    def share_led_by_y(number, sequences):
        fragments = predict(kernel, peptides_of(sequences))
        return np.mean((fragments["ion_type"][:, 0] == ord("y")) & (fragments["number"][:, 0] == number))

    for number in (4, 6):
        with_proline = [text[:-number] + "P" + text[1 - number :] for text in plain]
        assert share_led_by_y(number, with_proline) > 3 * share_led_by_y(number, plain) > 0


def test_only_the_full_model_offers_the_loss_of_phosphoric_acid():
    peptides = peptides_of(["AEVLGDS[Phospho]PTK", "AEVLGDY[Phospho]PTK"])
    assert predict("predict_fragments", peptides)["loss"].any(axis=1).tolist() == [True, False]
    assert not predict("sketch_fragments", peptides)["loss"].any()


def test_known_modifications_move_times_the_way_that_they_do_on_a_column():
    plain, oxidised, acetylated, phosphorylated, deamidated, aspartic = times(
        "AGLNSMPETLYK",
        "AGLNSM[Oxidation]PETLYK",
        "[Acetyl]-AGLNSMPETLYK",
        "AGLNS[Phospho]MPETLYK",
        "AGLN[Deamidated]SMPETLYK",
        "AGLDSMPETLYK",
    )
    assert oxidised < plain - 5 and acetylated > plain + 5 and phosphorylated > plain
    assert deamidated == aspartic > plain


def test_labels_and_unknown_modifications_behave_as_the_bare_residue():
    assert len(set(times("AGLNWMPETLYK", "AGLNWMPETLYK[+8.014199]", "[+77.7]-AGLNW[+123.456]MPETLYK"))) == 1


def test_the_weights_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        built_in().time.weights[0, 0] = 1


def saved_with(**changes):
    file = io.BytesIO()
    np.savez(file, **dict(np.load(io.BytesIO(built_in().to_bytes()))) | changes)
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: built_in().to_bytes()[:-100], "damaged"),
        (lambda: saved_with(version=2), "has format 2"),
        (lambda: saved_with(time_weights=np.zeros((1, 10), np.float16)), "time network has the wrong size"),
    ],
)
def test_a_stored_predictor_that_cannot_be_used_is_refused(data, cause):
    with pytest.raises(OspreyError, match=cause):
        Predictor.from_bytes(data())
