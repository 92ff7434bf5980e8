"""Against the results that skyline-prism's authors publish for a real two-plate report."""

import csv

import numpy as np
import pyarrow.parquet as pq
import pytest

from osprey_gpu.quant import quantify

TABLES = ("peptides_rollup", "corrected_peptides", "proteins_raw", "corrected_proteins")


@pytest.fixture
def examples(shared):
    return shared / "formats" / "skyline-prism"


def run(examples, name, folder, inputs=("mini_plate1.csv", "mini_plate2.csv")):
    quantify([examples / report for report in inputs], folder, examples / f"expected-{name}" / "config.yaml")


def assert_same_table(ours, theirs, tolerance=1e-9):
    ours, theirs = pq.ParquetFile(ours).read(), pq.ParquetFile(theirs).read()
    assert [(f.name, f.type) for f in ours.schema] == [(f.name, f.type) for f in theirs.schema]
    for name in ours.column_names:
        if ours[name].type == "double":
            np.testing.assert_allclose(ours[name].to_numpy(), theirs[name].to_numpy(), rtol=tolerance, err_msg=name)
        else:
            assert ours[name].equals(theirs[name]), name


@pytest.mark.parametrize("name", ["medpolish", "consensus", "topn", "maxlfq", "prot-topn"])
def test_every_table_is_reproduced(examples, tmp_path, name):
    run(examples, name, tmp_path)
    for table in TABLES:
        assert_same_table(tmp_path / f"{table}.parquet", examples / f"expected-{name}" / f"{table}.parquet")


def test_the_sum_is_reproduced_from_the_merged_report_and_its_combat_is_close(examples, tmp_path):
    run(examples, "sum", tmp_path, ["merged_data.parquet"])
    # Three of the five peptides are constant on a plate, and the published ComBat depends on how that rounds.
    for table, tolerance in (("peptides_rollup", 1e-9), ("corrected_peptides", 0.06)):
        assert_same_table(tmp_path / f"{table}.parquet", examples / "expected-sum" / f"{table}.parquet", tolerance)


@pytest.mark.parametrize("name", ["protein_groups.csv", "sample_metadata.csv"])
def test_groups_and_samples_are_reproduced(examples, tmp_path, name):
    run(examples, "sum", tmp_path)
    ours, theirs = (sorted(csv.reader((folder / name).read_text().splitlines())) for folder in (tmp_path, examples))
    assert ours == theirs


def test_precursor_reports_in_two_spellings_are_read_together(shared, tmp_path):
    folder = shared / "formats" / "skyline-precursor-reports"
    reports = ["Sp3_by_protein_precursor_quality.tsv", "Strap_by_protein_precursor_quality_english.csv"]
    result = quantify([folder / name for name in reports], tmp_path, None, [folder / "Sp3_Strap_combined_metadata.tsv"])
    assert len(result.samples) == 40 and len(set(result.samples.batches)) == 2
    assert result.samples.batch_source == "metadata" and "cellLine" in result.samples.annotations
    raw = pq.ParquetFile(tmp_path / "peptides_rollup.parquet").read()
    column = next(name for name in raw.column_names if "S-trap" in name and "ICR06-A549-02" in name)
    assert 2 ** raw[column][raw[0].to_pylist().index("EISFAYEVLSNPEKR")].as_py() == pytest.approx(1281680)
