"""A search of phosphopeptides whose sites are known."""

import shutil
from collections import Counter
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.output.peptide_plot import plot_peptide
from support.cli import run
from support.forms import PHOSPHO, Form, Simulation, draw_peptides, rounded

SEARCH = "-l library.tsv --fasta proteins.fasta -o results.blib --report results.tsv --no-html --threads 1"
SECOND_DELAY = 0.2  # minutes: six sigmas


def placements(sequence, phosphates):
    sites = [place for place, letter in enumerate(sequence) if letter in "STY"]
    return [Form.of(sequence, dict.fromkeys(own, PHOSPHO)) for own in combinations(sites, phosphates)]


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    """Of every third peptide the library lists one placement only; of every fourth the sample has two, apart."""
    rng = np.random.default_rng(1)
    sequences = [each for each in draw_peptides(rng, 900, "ADEFGLNPQVSTY", 80) if 0 < len(placements(each, 1)) < 5]
    simulation = Simulation(tmp_path_factory.mktemp("phospho"), sequences)
    listed, sample = [], {}
    for number, sequence in enumerate(sequences):
        forms = placements(sequence, 2 if number % 7 == 0 else 1) or placements(sequence, 1)
        listed += forms[:1] if number % 3 == 0 else forms
        for rank, form in enumerate(rng.permutation(forms)[: 1 + (number % 4 == 0)] if number % 5 else ()):
            sample[form] = rng.lognormal(np.log(2000), 0.9), rank * SECOND_DELAY
    simulation.write_library(listed)
    proteins = simulation.write_fasta()
    for name in ("a.mzML", "b.mzML"):
        simulation.write_run(name, sample)
    outcome = run(simulation.folder, f"-i a.mzML b.mzML {SEARCH} --work-dir cache")
    assert outcome.status == 0, outcome.log
    rt = {rounded(form): simulation.rt[form.sequence] + delay for form, (_, delay) in sample.items()}
    rows = [row for row in outcome.rows() if row["evidence"] != "integrated"]
    for row in rows:
        row["form"] = rounded(row["modified_sequence"])
        row["is_true"] = abs(rt.get(row["form"], -1) - float(row["apex_rt_minutes"])) < 0.07
    passing = [row for row in rows if float(row["peptidoform_q"]) <= 0.01]
    return SimpleNamespace(**locals())


def test_forms_that_pass_have_the_right_sites(search):
    assert sum(row["is_true"] for row in search.passing) > 0.75 * 2 * len(search.sample)
    assert np.mean([not row["is_true"] for row in search.passing]) < 0.02


def test_a_form_that_the_library_lacks_is_reported(search):
    unlisted = search.rt.keys() - set(map(rounded, search.listed))
    found = {row["form"] for row in search.passing if row["is_true"]}
    assert len(unlisted) > 50
    assert len(found & unlisted) > 0.5 * len(unlisted)


def test_isomers_that_elute_apart_have_a_peak_each(search):
    twice = [sequence for sequence, count in Counter(form.sequence for form in search.sample).items() if count == 2]
    found = Counter(row["sequence"] for row in search.passing if row["is_true"] and row["run"] == "a")
    assert np.mean([found[sequence] == 2 for sequence in twice]) > 0.5


def test_probabilities_sum_to_the_phosphates_and_a_lone_site_costs_nothing(search):
    for row in search.rows:
        probabilities = [float(site.partition("=")[2]) for site in row["site_probabilities"].split(";")]
        assert len(probabilities) == sum(map(row["sequence"].count, "STY"))
        assert sum(probabilities) == pytest.approx(row["form"].count("["), abs=0.005)
        assert float(row["peptidoform_q"]) >= float(row["run_precursor_q"])
        assert len(probabilities) > row["form"].count("[") or row["peptidoform_q"] == row["run_precursor_q"]


def test_the_blib_has_no_form_at_a_peak_that_another_won(search):
    clashes = """SELECT count(*) FROM RetentionTimes a JOIN RefSpectra x ON x.id = a.RefSpectraID
        JOIN RefSpectra y ON y.peptideSeq = x.peptideSeq AND y.id != x.id AND abs(y.precursorMZ - x.precursorMZ) < 0.01
        JOIN RetentionTimes b ON b.RefSpectraID = y.id AND b.SpectrumSourceID = a.SpectrumSourceID
        WHERE a.retentionTime IS NOT NULL AND abs(a.startTime + a.endTime - b.startTime - b.endTime) / 2 < {}"""
    assert search.outcome.query(clashes.format(0.04)) == [(0,)]
    assert search.outcome.query(clashes.format(1))[0][0] > 50


def test_the_site_table_has_positions_in_proteins_and_quantities(search):
    truth = {
        (search.simulation.protein[form.sequence], place): height
        for form, (height, _) in search.sample.items()
        for place in search.proteins[search.simulation.protein[form.sequence]].index(form.sequence)
        + 1
        + np.flatnonzero(form.shifts)
    }
    sites = search.outcome.rows("results.sites.tsv")
    assert all(search.proteins[row["protein"]][int(row["position"]) - 1] == row["residue"] for row in sites)
    assert {(row["position_in"], row["modification"]) for row in sites} == {("protein", "Phospho")}
    sure = {(row["protein"], int(row["position"])): row for row in sites if float(row["probability_a"] or 0) > 0.99}
    assert len(sure.keys() & truth.keys()) > 0.98 * len(sure) > 300
    pairs = np.log(
        [(truth[site], float(row["quantity_a"])) for site, row in sure.items() if site in truth and row["quantity_a"]]
    )
    assert np.corrcoef(pairs.T)[0, 1] > 0.8


def test_the_plot_marks_the_fragments_between_two_sites(search):
    row = next(row for row in search.passing if row["site_probabilities"].count(";") == 1 == row["form"].count("["))
    first, second = (int(site[1:].partition(":")[0]) for site in row["site_probabilities"].split(";"))
    page = str(plot_peptide(search.outcome.folder / "results.blib", row["modified_sequence"]))
    length = len(row["sequence"])
    marked = {cut for cut in range(1, length) if f'"b{cut} *"' in page or f'"y{length - cut} *"' in page}
    assert marked
    assert marked <= set(range(first, second))


def test_without_the_runs_no_contested_form_is_trusted(search, tmp_path):
    for name in ("library.tsv", "proteins.fasta"):
        shutil.copy(search.outcome.folder / name, tmp_path)
    hidden = [path.rename(path.with_suffix(".hidden")) for path in search.outcome.folder.glob("*.mzML")]
    try:
        joined = run(tmp_path, f"--join-only --input-scores {search.outcome.folder}/cache {SEARCH}")
    finally:
        for path in hidden:
            path.rename(path.with_suffix(".mzML"))
    assert "Sites are not localised" in joined.log
    passing = [row for row in joined.rows() if float(row["peptidoform_q"]) <= 0.01]
    assert passing
    assert all(sum(map(row["sequence"].count, "STY")) == row["modified_sequence"].count("[") for row in passing)
