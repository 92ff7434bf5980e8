import numpy as np
import pytest
from pyteomics import mass

from osprey_gpu.config import Config
from osprey_gpu.demo.design import CROWDED
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.entrapment.catalogue import real_targets
from osprey_gpu.errors import InputError
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.progress import Progress
from osprey_gpu.workers.worker import Worker
from support.experiment import DESIGN, detections, on_true_peak, search

MASSES = mass.std_aa_mass | {"C": mass.std_aa_mass["C"] + 57.021464}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return write_experiment(tmp_path_factory.mktemp("small"), runs=2, from_fasta=True, **DESIGN)


@pytest.mark.parametrize("source", ["library", "fasta"])
def test_a_twin_is_a_new_shuffle_with_the_ends_forms_and_proteins_of_its_target(small, source):
    digest = DigestSettings(variable_mods=("Oxidation@M",), missed_cleavages=0, enzyme="trypsin")
    given = {"library": small.library} if source == "library" else {"fasta": (small.fasta,), "digest": digest}
    catalogue = Worker(Config(**given, entrapment=True, threads=1), Progress()).catalogue
    twins = np.arange(real_targets(catalogue), catalogue.targets)
    assert len(twins) > 0.98 * real_targets(catalogue)
    original, decoys = catalogue.original, catalogue.decoy[twins]
    sequences = np.array(
        [text.replace("I", "L") for text in catalogue.sequences(np.arange(len(catalogue))).to_pylist()]
    )
    for made in (twins, decoys):
        for new, old in zip(sequences[made], sequences[original], strict=True):
            assert (new[0], new[-1], sorted(new)) == (old[0], old[-1], sorted(old))
        assert not set(sequences[made]) & set(np.delete(sequences, made))
        assert len(set(zip(sequences[made], sequences[original], strict=True))) == len(set(sequences[made]))
        assert len(set(sequences[made])) == len(set(sequences[original]))
        assert np.allclose(catalogue.peptides_of(made).masses(), catalogue.peptides_of(original).masses())
    assert np.array_equal(catalogue.family[twins], catalogue.family[decoys])
    named = [names.replace(";", "_entrapment;") + "_entrapment" for names in catalogue.proteins(original).to_pylist()]
    assert catalogue.proteins(twins).to_pylist() == named


def test_from_a_library_a_twin_has_its_targets_intensities_on_its_own_ions(small):
    source = Worker(Config(library=small.library, entrapment=True, threads=1), Progress()).source()
    catalogue = source.catalogue
    twins = np.arange(real_targets(catalogue), catalogue.targets)[:50]
    of_targets = source.fragments(catalogue.original[:50], (0.0, 5000.0))
    for made in (twins, catalogue.decoy[twins]):
        fragments = source.fragments(made, (0.0, 5000.0))
        assert np.array_equal(fragments["intensity"], of_targets["intensity"])
        assert np.array_equal(source.times(made), source.times(catalogue.original[:50]))
        for sequence, ions in zip(catalogue.sequences(made).to_pylist(), fragments, strict=True):
            kind, number, charge = chr(ions["ion_type"][0]), int(ions["number"][0]), int(ions["charge"][0])
            part = sequence[:number] if kind == "b" else sequence[-number:]
            assert ions["mz"][0] == pytest.approx(mass.fast_mass(part, kind, charge, aa_mass=MASSES), abs=2e-3)


def test_twins_stay_out_of_the_results_of_a_split_search(small, tmp_path):
    loose = {"entrapment": True, "run_fdr": 0.2, "experiment_fdr": 0.2, "protein_fdr": 0.2}
    search(small, tmp_path, no_join=True, **loose)
    join = {"inputs": (), "join_only": True, "input_scores": tuple(tmp_path.glob("*.scores.parquet"))}
    files = {name: tmp_path / f"{name}.tsv" for name in ("report", "proteins", "fdrbench", "out_library")}
    results = search(small, tmp_path, html=tmp_path / "report.html", **join, **loose, **files)
    in_runs, precursors, *_ = results.entrapment
    assert precursors.twins[precursors.at_claim] > 5
    assert in_runs.targets[in_runs.at_claim] == sum(run.precursors for run in results.runs)
    assert all(sequence in small.library.read_text() for sequence in results.assays.sequence.to_pylist()[::5])
    assert not any(b"_entrapment" in path.read_bytes() for path in [*files.values(), tmp_path / "results.blib"])
    assert "Measured false share" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="--entrapment"):
        search(small, tmp_path, **join)


def test_the_paired_estimate_agrees_with_the_truth(tmp_path):
    design = CROWDED | {"runs": 1, "peptides": 6000, "present_fraction": 0.4, "background_fraction": 0.5}
    experiment = write_experiment(tmp_path, **design)
    results = search(experiment, tmp_path, entrapment=True, run_fdr=0.2, experiment_fdr=0.2)
    error, found = results.entrapment[0], detections(results)
    twins, at = error.twins[error.at_claim], error.at_claim
    true_share = (len(found) - len(on_true_peak(found, experiment)) + twins) / (len(found) + twins)
    assert twins > 150
    assert error.paired.share[at] == pytest.approx(true_share, rel=0.2)
    assert error.combined.share[at] > true_share
