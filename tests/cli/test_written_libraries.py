"""--out-library and `predict`."""

import json
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from pyteomics import mass, parser

from osprey_gpu.cli import predict
from osprey_gpu.output.empirical import empirical_assays
from support.cli import run
from support.output import make_results, with_observed

PROTEIN = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGEENFKALVLIAFAQYLQQCPFEDHVKLVNEVTEFAKTCVADESAENCDK"
MASSES = mass.std_aa_mass | {"C": mass.std_aa_mass["C"] + 57.021464}


def spectra(rows, number="FragmentSeriesNumber", intensity="LibraryIntensity"):
    """The roots of each precursor's intensities, by ion, as a unit vector."""
    found = defaultdict(dict)
    for row in rows:
        ion = row["FragmentType"], row[number], row["FragmentCharge"]
        found[row["StrippedPeptide"], row["PrecursorCharge"]][ion] = float(row[intensity])
    return {key: {ion: (own / sum(ions.values())) ** 0.5 for ion, own in ions.items()} for key, ions in found.items()}


def detections(outcome, name="results.tsv", run_name=None):
    rows = (row for row in outcome.rows(name) if row["evidence"] != "integrated" and run_name in (None, row["run"]))
    return {(row["sequence"], row["charge"]) for row in rows}


def test_the_empirical_library_holds_what_was_measured_and_can_be_searched(demo_copy):
    outcome = run(demo_copy, "-i *.mzML --fasta proteins.fasta -o x.blib --no-html --out-library found.tsv")
    assert "found.tsv" in outcome.out
    rows, reported = outcome.rows("found.tsv"), outcome.rows()
    measured = spectra(rows)
    assert set(measured) == detections(outcome)

    true = spectra(outcome.rows("library.tsv"), "FragmentNumber", "RelativeIntensity")
    cosines = [sum(own * true[key].get(ion, 0) for ion, own in measured[key].items()) for key in true.keys() & measured]
    assert np.median(cosines) > 0.95
    apexes = defaultdict(list)
    for row in reported:
        apexes[row["sequence"]].append(float(row["apex_rt_minutes"]))
    errors = [float(row["Tr_recalibrated"]) - np.mean(apexes[row["StrippedPeptide"]]) for row in rows]
    assert np.quantile(np.abs(errors), 0.9) < 0.02
    assert {row["IonMobility"] for row in rows} == {"0"}

    again = run(demo_copy, "-i run01.mzML -l found.tsv -o again.blib --no-html --report again.tsv")
    assert len(detections(again, "again.tsv") & detections(outcome)) > 0.95 * len(detections(outcome, run_name="run01"))


def test_interference_and_gaps_leave_no_mark_on_an_empirical_spectrum():
    """Areas follow the assay's intensities, but for one fragment that is really twice as high."""
    results = with_observed(make_results(), mobility=[0.9, 0, 1.1])

    def observations(run):
        seen = results.observations(run)
        area, correlation = seen.fragment_area.copy(), np.full(seen.fragment_area.shape, 0.95, np.float16)
        area[:, 3] *= 2
        area[:, 5], correlation[:, 5] = 50 * area[:, 5], 0.2  # interfered with in every run
        if run == 0:
            area[:, 1], correlation[:, 1] = 9 * area[:, 1], 0.4
        area[seen.evidence == 2] = 1e9  # merely integrated
        return replace(seen, fragment_area=area, fragment_correlation=correlation)

    reported = len(results.precursors.entry)
    assays = {name: own[:reported] for name, own in vars(results.assays).items() if len(own) == len(results.assays)}
    changed = replace(results, assays=replace(results.assays, **assays), observations=observations)
    written = empirical_assays(changed, np.arange(reported))
    expected = assays["fragment_intensity"] * np.where(np.arange(12) == 3, 2, 1)
    order = np.argsort(-expected, axis=1, kind="stable")
    clean_somewhere = np.arange(reported) % 3 > 0
    np.testing.assert_array_equal(written.fragment_mz[:, 0], assays["fragment_mz"][:, 3])
    expected = np.take_along_axis(expected / expected.max(axis=1, keepdims=True), order, axis=1)
    np.testing.assert_allclose(written.fragment_intensity[clean_somewhere], expected[clean_somewhere], rtol=0.15)
    assert set(written.mobility.astype(float).round(3)) == {0, 0.9, 1.0, 1.1}


def test_a_predicted_library_holds_the_digest_whatever_its_blocks_and_format(tmp_path, monkeypatch):
    (tmp_path / "a.fasta").write_text(f">sp|P02768|ALBU_HUMAN Albumin GN=ALB\n{PROTEIN}\n")
    command = "predict --fasta a.fasta --missed-cleavages 0 --max-charge 2 --threads 1 -o"
    assert "Wrote 5 precursors to whole.parquet" in run(tmp_path, f"{command} whole.parquet").out
    monkeypatch.setattr(predict, "BLOCK_PRECURSORS", 2)
    rows = run(tmp_path, f"{command} blocks.tsv").rows("blocks.tsv")
    assert {row["StrippedPeptide"] for row in rows} == parser.cleave(PROTEIN, "[KR]", min_length=7)
    for row in rows:
        sequence, number, kind = row["StrippedPeptide"], int(row["FragmentSeriesNumber"]), row["FragmentType"]
        part, charge = sequence[:number] if kind == "b" else sequence[-number:], int(row["FragmentCharge"])
        assert float(row["ProductMz"]) == pytest.approx(mass.fast_mass(part, kind, charge, aa_mass=MASSES), abs=1e-3)
        assert (row["UniprotID"], row["Genes"], row["Decoy"]) == ("P02768", "ALB", "0")
        assert 0.6 < float(row["IonMobility"]) < 1.7
    whole = pq.read_table(tmp_path / "whole.parquet")
    for column, name in (("Relative.Intensity", "LibraryIntensity"), ("RT", "Tr_recalibrated")):
        assert whole[column].to_pylist() == pytest.approx([float(row[name]) for row in rows], rel=1e-4)


def test_a_predicted_library_finds_what_its_fasta_finds(demo_copy):
    assert run(demo_copy, "predict --fasta proteins.fasta --missed-cleavages 0 -o predicted.parquet").status == 0
    outcome = run(demo_copy, "-i run01.mzML -l predicted.parquet -o again.blib --no-html --report again.tsv")
    from_fasta = detections(outcome, run_name="run01")
    assert len(detections(outcome, "again.tsv") & from_fasta) > 0.85 * len(from_fasta)
    # The predictor takes over, so that decoys do not inherit ions that it chose for their targets.
    assert "fragments" in json.loads((demo_copy / "run01.calibration.json").read_text())["predicted"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict --fasta proteins.fasta -o library.csv", "library.csv: a library is written as .parquet or .tsv"),
        ("predict --fasta missing.fasta -o out.tsv", "missing.fasta"),
        ("predict --fasta library.tsv -o library.tsv", "would overwrite an input"),
        ("-i run01.mzML --fasta proteins.fasta --out-library out.blib", ".parquet or .tsv"),
    ],
)
def test_a_wrong_name_is_refused_before_any_work(demo, command, message):
    outcome = run(demo[0], command)
    assert outcome.status == 1 and message in outcome.log and "target precursors" not in outcome.log
