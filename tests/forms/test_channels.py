"""Searches of labelled peptides whose ratios are known."""

import re
from collections import Counter

import numpy as np
import pytest
from scipy.stats import poisson

from osprey_gpu.output.peptide_plot import plot_peptide
from support.cli import run
from support.forms import PHOSPHO, Form, Simulation, draw_peptides, rounded

SEARCH = "-i a.mzML -l library.tsv -o results.blib --report results.tsv --no-html --threads 1"
HEAVY = {"K": 8.014199, "R": 10.008269}
MTRAQ = {"d0": 140.094963, "d4": 144.102063, "d8": 148.109162}
RATIOS = (0, 0.25, 1, 4)


def heavy(sequence, others=()):
    return Form.of(sequence, {len(sequence) - 1: HEAVY[sequence[-1]]} | dict(others))


def tagged(sequence, tag):
    return Form.of(sequence, {0: tag, len(sequence) - 1: tag * (sequence[-1] == "K")})


def simulation_of(folder, added_mz, letters="ADEFGHLNPQV"):
    rng = np.random.default_rng(2)
    sequences = draw_peptides(rng, 500, letters, added_mz)
    return Simulation(folder, sequences), dict(zip(sequences[:400], rng.lognormal(np.log(4000), 0.7, 400), strict=True))


def searched(folder, flags=""):
    outcome = run(folder, f"{SEARCH} {flags}")
    assert outcome.status == 0, outcome.log
    return outcome


@pytest.mark.parametrize("library_has_heavy", [True, False])
def test_silac_pairs_share_a_peak_and_have_their_ratios(tmp_path, library_has_heavy):
    simulation, heights = simulation_of(tmp_path, 6)
    ratio = {sequence: RATIOS[number % 4] for number, sequence in enumerate(heights)}
    simulation.write_library([*map(Form.of, simulation.rt), *(map(heavy, simulation.rt) if library_has_heavy else ())])
    sample = {Form.of(each): (height, 0) for each, height in heights.items()}
    simulation.write_run("a.mzML", sample | {heavy(each): (heights[each] * ratio[each], 0) for each in heights})
    outcome = searched(tmp_path, "" if library_has_heavy else "--preset silac")

    pairs = [row for row in outcome.rows("results.ratios.tsv") if row["log2_heavy_over_light"]]
    true = [row for row in pairs if ratio.get(row["sequence"])]
    assert len(true) > 0.9 * 300
    assert len(pairs) - len(true) <= 0.02 * len(pairs)
    errors = [float(row["log2_heavy_over_light"]) - np.log2(ratio[row["sequence"]]) for row in true]
    assert np.median(np.abs(errors)) < 0.15
    peaks = {(row["sequence"], row["start_rt_minutes"], row["end_rt_minutes"]) for row in outcome.rows()}
    assert set(Counter(sequence for sequence, *_ in peaks).values()) == {1}
    page = str(plot_peptide(tmp_path / "results.blib", str(heavy(true[0]["sequence"]))))
    assert f"All channels of {true[0]['sequence']} 2+" in page


def test_a_sample_without_heavy_peptides_gets_hardly_any(tmp_path):
    simulation, heights = simulation_of(tmp_path, 6)
    simulation.write_library([*map(Form.of, simulation.rt), *map(heavy, simulation.rt)])
    simulation.write_run("a.mzML", {Form.of(each): (10 * height, 0) for each, height in heights.items()})
    counts = Counter(row["channel"] for row in searched(tmp_path).rows() if row["evidence"] != "integrated")
    assert counts["light"] > 380
    assert counts["heavy"] <= 0.01 * counts["light"]


def test_mtraq_channels_are_made_from_an_untagged_library(tmp_path):
    simulation, heights = simulation_of(tmp_path, 149)
    simulation.write_library(map(Form.of, simulation.rt))
    shares = {"d0": 1, "d8": 0.5}
    sample = {tagged(each, MTRAQ[name]): (heights[each] * shares[name], 0) for each in heights for name in shares}
    simulation.write_run("a.mzML", sample)
    outcome = searched(tmp_path, "--preset mtraq")
    found = [row for row in outcome.rows() if row["evidence"] != "integrated"]
    assert all(
        rounded(row["modified_sequence"]) == rounded(tagged(row["sequence"], MTRAQ[row["channel"]])) for row in found
    )
    counts = Counter(row["channel"] for row in found)
    assert min(counts["d0"], counts["d8"]) > 350
    assert counts["d4"] <= 4
    ratios = [float(row["log2_d8_over_d0"]) for row in outcome.rows("results.ratios.tsv") if row["log2_d8_over_d0"]]
    assert np.median(ratios) == pytest.approx(-1, abs=0.1)


def test_partners_of_a_phosphopeptide_are_localised_together_beside_a_blank(tmp_path):
    simulation, heights = simulation_of(tmp_path, 46, "ADEFGLNPQVSS")
    sites = {each: [place for place, letter in enumerate(each) if letter == "S"] for each in simulation.rt}
    simulation.write_library(Form.of(each, {place: PHOSPHO}) for each in sites for place in sites[each])
    last = {each: {sites[each][-1]: PHOSPHO} for each in heights if sites[each]}
    sample = {make(each, last[each]): (heights[each], 0) for each in last for make in (Form.of, heavy)}
    simulation.write_run("a.mzML", sample)
    simulation.write_run("blank.mzML", dict.fromkeys(sample, (0, 0)))
    outcome = searched(tmp_path, "-i blank.mzML --preset phospho silac")
    assert sum(row["run"] == "blank" and row["evidence"] != "integrated" for row in outcome.rows()) <= 7
    passing = {rounded(row["modified_sequence"]) for row in outcome.rows() if float(row["peptidoform_q"]) <= 0.01}
    assert len(passing & set(map(rounded, sample))) > 0.95 * len(sample)
    light = {form for form in passing if not form.endswith("]")}
    of_heavy = {form.rpartition("[")[0] for form in passing - light}
    # An absent peptide may pass by chance in one channel alone.
    assert {form for form in of_heavy if re.sub(r"\[.*?\]", "", form) in heights} <= light
    assert len((light | of_heavy) - set(map(rounded, sample))) <= poisson.ppf(0.999, 0.01 * len(light))
    assert {row["channel"] for row in outcome.rows("results.sites.tsv")} == {"light", "heavy"}
