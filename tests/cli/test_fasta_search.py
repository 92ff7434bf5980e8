"""All that a search does, from a FASTA alone. The demo's search is the one that the others are compared with."""

import re
import shutil
from collections import defaultdict

import numpy as np
import pytest

from osprey_gpu.demo.design import DEMO
from osprey_gpu.demo.synthetic import write_experiment
from support.cli import read_rows, run, write_rows

RUNS = "-i run01.mzML run02.mzML run03.mzML"
OUTPUTS = "-o again.blib --report again.tsv --no-html"
SEARCH = f"{RUNS} --fasta proteins.fasta {OUTPUTS}"


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return write_experiment(tmp_path_factory.mktemp("truth"), **DEMO).truth.to_pylist()


def test_a_run_scored_apart_and_joined_gives_the_same_report(demo_copy):
    (demo_copy / "run03.scores.parquet").unlink()
    shutil.rmtree(demo_copy / "osprey-gpu-cache")
    scoring = run(demo_copy, "--no-join -i run03.mzML --fasta proteins.fasta --threads 1")
    assert "run03: calibrated on" in scoring.log
    join = f"--join-only --input-scores . --fasta proteins.fasta {OUTPUTS}"
    joined = run(demo_copy, join)
    assert joined.rows("again.tsv") == joined.rows()
    refused = run(demo_copy, f"{join} --missed-cleavages 0")
    assert refused.status == 1 and "another library, FASTA or digest" in refused.log


def test_a_search_resumed_on_a_dask_worker_gives_the_same_report(demo_copy):
    pytest.importorskip("distributed")
    (demo_copy / "run02.scores.parquet").unlink()
    shutil.rmtree(demo_copy / "osprey-gpu-cache")
    resumed = run(demo_copy, f"{SEARCH} --devices 0")
    assert "Reusing the scores of 2 of 3 runs; searching run02" in resumed.log
    assert resumed.log.count(": calibrated on") == 1 and "Backend of a worker" in resumed.log
    assert resumed.rows("again.tsv") == resumed.rows()


def test_proteins_and_their_quantities_are_those_of_the_sample(demo, truth):
    heights = defaultdict(lambda: defaultdict(float))
    for row in truth:
        heights[row["proteins"]][row["run"]] += row["height"]
    present = {name for row in truth for name in row["proteins"].split(";")}
    groups = read_rows(demo[0] / "results.proteins.tsv")
    assert np.mean([bool(present & set(row["protein_accessions"].split(";"))) for row in groups]) > 0.97
    headers = [line for line in (demo[0] / "proteins.fasta").read_text().splitlines() if line.startswith(">")]
    first = next(header for header in headers if groups[0]["protein_accessions"].split(";")[0] in header)
    assert groups[0]["description"] and groups[0]["description"] in first
    assert all(row["gene_names"] == row["protein_accessions"].replace("SIM", "G") for row in groups)
    true, measured = np.log2(
        [
            (own["run02"] / own["run01"], float(row["quantity_run02"]) / float(row["quantity_run01"]))
            for row in groups
            if row["quantity_run01"] and row["quantity_run02"]
            if len(own := heights[row["protein_accessions"]]) == 3
        ]
    ).T
    assert len(true) > 60 and np.sum(np.abs(true) > 1.5) > 10
    assert np.median(np.abs(measured - true)) < 0.2 and np.corrcoef(true, measured)[0, 1] > 0.9


def test_a_rerun_searches_nothing_and_can_add_the_folder_of_quantities(demo_copy):
    outcome = run(demo_copy, f"{SEARCH} --quant quant --verbose")
    assert "Reusing the scores of 3 of 3 runs\n" in outcome.log and "calibrate" not in outcome.out
    assert re.search(r"Stages +seconds\n  digest +\d+\.\d\n(.*\n)*  whole search +\d+\.\d", outcome.out)
    proteins = outcome.rows("quant/protein_matrix.tsv")
    assert len(proteins) > 60 and {"run01", "run02", "run03"} < set(proteins[0])


def test_a_fasta_beside_a_library_names_its_proteins_and_genes(demo_copy):
    rows = read_rows(demo_copy / "library.tsv")
    write_rows(demo_copy / "bare.tsv", [row | {"ProteinID": "", "Genes": ""} for row in rows])
    outcome = run(demo_copy, f"-i run01.mzML -l bare.tsv --fasta proteins.fasta {OUTPUTS} --fdr-method simple")
    proteins = {row["StrippedPeptide"]: set(row["ProteinID"].split(";")) for row in rows}
    reported = outcome.rows("again.tsv")
    assert len(reported) > 200
    assert all(set(row["proteins"].split(";")) == proteins[row["sequence"]] for row in reported)
    assert all(row["genes"] == row["proteins"].replace("SIM", "G") for row in reported)
