"""A run searched from a FASTA, and the predictor that is tuned on it."""

from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.catalogue.catalogue import fold_number
from osprey_gpu.demo.design import DEMO
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.tuning import tune
from osprey_gpu.predict.tuning import FOLDS
from support.cli import read_rows
from support.search import Simulated

MZ_RANGE = (200.0, 1800.0)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Simulated(tmp_path_factory.mktemp("fasta"), **DEMO | {"peptides": 800, "present_fraction": 0.5})


@pytest.fixture(scope="module")
def calibrated(case):
    return case.calibrate()


@pytest.fixture(scope="module")
def tuned(calibrated):
    return tune(calibrated.extractor, calibrated.calibrants.peaks, SearchSettings()).source


def test_no_target_or_decoy_is_predicted_by_weights_that_saw_its_peptide(case, calibrated, tuned):
    """What the run shows of one fold's peptides is spoilt: the other folds' predictions change, and not its own."""
    catalogue, found = case.catalogue, calibrated.calibrants.peaks
    entries = np.arange(len(catalogue), dtype=np.int32)
    own = fold_number(catalogue.family[catalogue.target]) % FOLDS == 0
    late = {name: getattr(found, name) + np.float32(0.04) * own[found.entry] for name in ("apex_rt", "end_rt")}
    misled = tune(calibrated.extractor, replace(found, **late), SearchSettings()).source
    assert catalogue.is_decoy[own].any() and not catalogue.is_decoy[own].all()
    for predict in (lambda source: source.times(entries), lambda source: source.fragments(entries, MZ_RANGE)):
        is_same = predict(tuned) == predict(misled)
        assert is_same[own].all() and is_same[~own].mean() < 0.1


def test_tuning_brings_the_spectra_of_unseen_peptides_nearer_to_the_truth(case, calibrated, tuned):
    true = {}
    for row in read_rows(case.experiment.library):
        ion = row["FragmentType"], int(row["FragmentNumber"]), int(row["FragmentCharge"])
        true.setdefault((row["StrippedPeptide"], int(row["PrecursorCharge"])), {})[ion] = row["RelativeIntensity"]
    entries = np.flatnonzero(np.isfinite(case.apex_rt)).astype(np.int32)
    keys = list(zip(case.catalogue.sequences(entries).to_pylist(), case.catalogue.charge[entries], strict=True))

    def distance(source):
        cosines = []
        for key, record in zip(keys, source.fragments(entries, MZ_RANGE), strict=True):
            ions = zip(map(chr, record["ion_type"]), record["number"], record["charge"], strict=True)
            seen = np.array([float(true[key].get(ion, 0)) for ion in ions])
            total = sum(map(float, true[key].values())) * record["intensity"].sum()
            cosines.append(np.sqrt(seen * record["intensity"] / total).sum())
        return 1 - np.mean(cosines)

    assert distance(tuned) < distance(calibrated.extractor.source)


def test_a_sample_that_holds_nothing_of_the_fasta_gives_nothing(tmp_path):
    blank = Simulated(tmp_path, **DEMO | {"peptides": 800, "blank_runs": (0,)})
    assert not blank.scores.calibration.calibrated and len(blank.found) == 0
