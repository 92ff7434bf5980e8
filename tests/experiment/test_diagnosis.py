"""What the warnings name as the cause when little is found."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.config import Config
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.settings import SearchSettings, Tolerance
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.progress import Progress
from osprey_gpu.results.causes import Clues, likely_cause, missing_cysteines, sampled_targets
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.survey import survey
from osprey_gpu.workers.search_space import open_search_space
from support.experiment import DESIGN, search


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write_experiment(tmp_path_factory.mktemp("sample"), runs=2, from_fasta=True, **DESIGN)


def first_warning(experiment, folder, **settings):
    return search(experiment, folder, **settings).runs[0].warnings[0]


def test_another_species_is_named_once_for_all_runs(sample, tmp_path, caplog):
    other = write_experiment(tmp_path, runs=1, seed=2, **DESIGN)
    assert "is of another species" in first_warning(sample, tmp_path, library=other.library)
    assert caplog.text.count("another species") == 1 and "run01, run02: " in caplog.text


def test_a_run_of_noise_is_a_blank(tmp_path):
    blank = write_experiment(tmp_path, runs=1, blank_runs=(0,), **DESIGN | {"background_fraction": 0})
    assert "Likely cause: a blank" in first_warning(blank, tmp_path)


def test_unit_resolution_searched_as_high_is_named(tmp_path):
    ion_trap = write_experiment(tmp_path, runs=1, unit_resolution=True, **DESIGN)
    assert "leave out --resolution hram" in first_warning(ion_trap, tmp_path, search=SearchSettings(resolution="hram"))


def test_too_narrow_a_tolerance_is_named(sample, tmp_path):
    narrow = SearchSettings(fragment_tolerance=Tolerance(0.02, "ppm"))
    assert "too narrow a tolerance" in first_warning(replace(sample, runs=sample.runs[:1]), tmp_path, search=narrow)


def test_a_list_too_short_for_its_fdr_gives_the_count_at_five_percent(sample, tmp_path):
    warning = first_warning(sample, tmp_path, run_fdr=0.0001, experiment_fdr=0.0001)
    assert "too few detections" in warning and "At 5% FDR" in warning


def catalogue_of(sample, **digest):
    config = Config(fasta=(sample.fasta,), digest=DigestSettings(**digest), threads=1)
    return open_search_space(config, Progress()).catalogue, config


def cause_given(figures, catalogue, config, passing_loosely=0):
    calibration = SimpleNamespace(survey=figures, unit_resolution=False, calibrated=False)
    return likely_cause(Clues(calibration, 0, passing_loosely, sampled_targets(catalogue), 1_000_000, config))


def test_a_real_tryptic_run_shows_its_enzyme_and_no_label(sample, shared):
    figures = survey(read_run(shared / "data/hela.mzML.gz", 1))
    sample = replace(sample, fasta=shared / "data/fasta/contaminants_crap.fasta.gz")
    assert "the y1 ion of R, as after trypsin" in cause_given(figures, *catalogue_of(sample, enzyme="gluc"))
    assert "another species" in cause_given(figures, *catalogue_of(sample))


def test_a_near_miss_in_a_rich_run_is_not_blamed_on_the_species(sample):
    searched = catalogue_of(sample)
    assert "too few detections" in cause_given({"eluting_share": 0.4}, *searched, passing_loosely=120)
    assert "conserved peptides" in cause_given({"eluting_share": 0.4}, *searched, passing_loosely=25)


def test_a_tag_in_the_spectra_is_named_unless_it_is_searched(sample):
    figures = {"eluting_share": 0.4, "TMT": 0.9}
    assert "an ion of TMT" in cause_given(figures, *catalogue_of(sample))
    assert "an ion of TMT" not in cause_given(figures, *catalogue_of(sample, fixed_mods=("229.162932@K",)))


def test_detections_without_cysteine_point_to_its_modification(sample):
    catalogue, config = catalogue_of(sample)
    targets = np.arange(catalogue.targets)
    has_cysteine = np.array(["C" in sequence for sequence in catalogue.sequences(targets).to_pylist()])
    assert "modification of cysteine" in "".join(missing_cysteines(targets[~has_cysteine], catalogue, config))
    assert not list(missing_cysteines(targets, catalogue, config))
