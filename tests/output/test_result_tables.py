import csv
import shutil
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyteomics import mass

from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.output.fdrbench import Ranking, write_fdrbench, write_protein_fdrbench
from osprey_gpu.output.proteins import write_proteins
from osprey_gpu.output.report import write_report
from osprey_gpu.output.tables import ROWS_AT_ONCE, write_table
from osprey_gpu.output.transitions import write_transitions
from support.cli import write_rows
from support.output import FIRST_PEPTIDES, make_results, with_run


@pytest.fixture(scope="module")
def results():
    return make_results()


def read(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t"))


@pytest.mark.parametrize("name", ["report.tsv", "report.csv", "report.parquet"])
def test_the_report_marks_each_row_and_agrees_with_the_summary(results, tmp_path, name):
    write_report(results, tmp_path / name)
    rows = read(tmp_path / name)
    counts = Counter((row["run"], row["evidence"]) for row in rows)
    for run in results.runs:
        assert counts[run.name, "detected"] + counts[run.name, "transferred"] == run.precursors
        assert counts[run.name, "transferred"] == run.transferred > 0 < counts[run.name, "integrated"]
    seen, last = results.observations(2), [row for row in rows if row["run"] == "c"]
    assert [np.float32(row["area_intensity_minutes"]) for row in last] == list(seen.area)
    assert [np.float32(row["apex_rt_minutes"]) for row in last] == list(seen.apex_rt)
    assert [row["modified_sequence"] for row in last] == results.assays.modified_sequence.take(seen.precursor).tolist()


@pytest.mark.parametrize("name", ["t.tsv", "t.csv"])
def test_text_never_becomes_a_formula_or_breaks_a_line(tmp_path, name):
    cells = {"=1+1": "'=1+1", "@SUM(A1)": "'@SUM(A1)", "-2+3": "'-2+3", " +1": "' +1", "P1;=2": "P1;'=2"}
    cells |= {"\t=1": "' =1", "a\r\n=b": "a  =b", '"=1"': '"=1"', "a,=b": "a,=b", "µ-1": "µ-1"}
    plain = pa.array(list(cells))
    write_table([pa.table({"a": plain, "b": plain.dictionary_encode(), "n": [-1.5] * len(cells)})], tmp_path / name)
    assert read(tmp_path / name) == [{"a": text, "b": text, "n": "-1.5"} for text in cells.values()]


@pytest.mark.parametrize("cells", [["=1", "a"], ["a", None, " =1"]])
def test_a_lone_formula_is_found_in_any_row(tmp_path, cells):
    write_table([pa.table({"a": cells, "n": range(len(cells))})], tmp_path / "t.tsv")
    assert [row["a"][0] for row in read(tmp_path / "t.tsv") if "=" in row["a"]] == ["'"]


def test_numbers_that_repeat_are_spelled_as_any_others(tmp_path):
    spelled = {"0.1": 0.1, "0.000033": 3.3e-5, "": None, "inf": np.inf}
    write_table(
        [pa.table({"q": pa.array([*spelled.values()] * 50, pa.float32()), "n": range(200)})], tmp_path / "t.tsv"
    )
    assert [row["q"] for row in read(tmp_path / "t.tsv")] == [*spelled] * 50


def test_long_and_empty_tables_share_one_header(tmp_path):
    table = pa.table({"n": np.arange(ROWS_AT_ONCE + 5), "missing": pa.nulls(ROWS_AT_ONCE + 5, pa.float32())})
    write_table([table.slice(0, 0), table, table.slice(0, 1)], tmp_path / "t.tsv")
    assert read(tmp_path / "t.tsv") == [{"n": str(n), "missing": ""} for n in [*range(len(table)), 0]]


def test_parquet_keeps_text_as_it_is_and_states_its_version(results, tmp_path):
    write_report(with_run(results, 0, name="=a"), tmp_path / "r.parquet")
    assert read(tmp_path / "r.parquet")[0]["run"] == "=a"
    assert pq.read_metadata(tmp_path / "r.parquet").metadata[b"osprey_gpu.format"] == b"1"


@pytest.mark.parametrize("write", [write_report, write_proteins, write_transitions])
@pytest.mark.parametrize("name", ["t.tsv", "t.parquet"])
def test_a_search_without_detections_gives_tables_without_rows(tmp_path, write, name):
    write(make_results(reported=0), tmp_path / name)
    assert read(tmp_path / name) == []


def test_the_protein_table_lists_unique_and_shared_peptides_of_passing_groups(tmp_path):
    results = make_results(peptides=4, proteins=["A;B;C", "A;B", "C", "D"])
    names = ["A;B", "C", "D"]
    groups = {"group": names, "accessions": names, "genes": names, "score": [5.0, 6, 1], "q_value": [0.0, 0, 0.5]}
    write_proteins(
        replace(results, protein_groups=pa.table(groups | {"passes": [True, True, False]})), tmp_path / "p.csv"
    )
    assert [line.rsplit(",", 3)[0] for line in (tmp_path / "p.csv").read_text().splitlines()] == [
        "protein_group,protein_accessions,gene_names,protein_qvalue,best_peptide_score,"
        "n_unique_peptides,n_shared_peptides,unique_peptides,shared_peptides",
        f"C,C,C,0,6,1,1,{results.assays.modified_sequence[4]},{FIRST_PEPTIDES[0]}",
        f"A;B,A;B,A;B,0,5,1,1,{FIRST_PEPTIDES[1]},{FIRST_PEPTIDES[0]}",
    ]


def test_transitions_have_a_row_for_each_fragment_with_skylines_names_and_units(results, tmp_path):
    results.assays.fragment_type[1, 2] = 0
    write_transitions(results, tmp_path / "t.parquet")
    rows = [row for row in read(tmp_path / "t.parquet") if row["Replicate Name"] == "b"]
    rows = [
        row for row in rows if (row["Peptide Modified Sequence"], row["Precursor Charge"]) == (FIRST_PEPTIDES[0], 3)
    ]
    unnamed = f"m/z {results.assays.fragment_mz[1, 2]:.3f}"
    assert [row["Fragment Ion"] for row in rows] == [
        "y3",
        "b3",
        unnamed,
        "b4 -H2O",
        "y5",
        "b5",
        "y6",
        "b6",
        "y7",
        "b7",
        "y8",
    ]
    seen = results.observations(1)
    assert [row["Area"] for row in rows] == pytest.approx(60 * seen.fragment_area[1, :11])
    assert [row["Shape Correlation"] for row in rows] == seen.fragment_correlation[1, :11].tolist()


@pytest.mark.skipif(not shutil.which("prism"), reason="needs skyline-prism on PATH")
def test_skyline_prism_sums_the_transitions(results, tmp_path):
    write_transitions(results, tmp_path / "t.parquet")
    (tmp_path / "c.yaml").write_text("transition_rollup: {enabled: true, method: sum}\nqc_report: {enabled: false}")
    command = ["prism", "run", "-i", "t.parquet", "-o", "out", "-c", "c.yaml"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    peptides = {row["Peptide Modified Sequence"]: row for row in read(tmp_path / "out" / "peptides_rollup.parquet")}
    assert len(peptides) == 24
    assert peptides[FIRST_PEPTIDES[0]]["a__@__t"] == pytest.approx(np.log2(60 * results.observations(0).area[:2].sum()))


def test_fdrbench_gets_every_target_best_first_and_no_decoy(tmp_path):
    y_ions = {
        "APEPC[+57.02146]M[+15.99491]K": [mass.fast_mass("PEPCMK"[-n:], "y", 1) + 73.01637 for n in (3, 4, 5, 6)],
        "QLESDFSR": [mass.fast_mass("QLESDFSR"[-n:], "y", 1) for n in (3, 4, 5, 6)],
    }
    first, second = y_ions
    precursors = [(first, 2, "P0;P1"), (first, 3, "P0;P1"), (second, 2, "P0")]
    rows = [
        {"ModifiedPeptide": peptide, "PrecursorCharge": charge, "ProteinID": proteins, "Tr_recalibrated": 1}
        | {"PrecursorMz": "", "FragmentMz": mz, "RelativeIntensity": 1}
        for peptide, charge, proteins in precursors
        for mz in y_ions[peptide]
    ]
    write_rows(tmp_path / "library.tsv", rows)
    library, _ = open_library(tmp_path / "library.tsv", LibrarySettings())
    every = np.arange(len(library.charge))
    names = list(zip(library.modified_sequences(every).to_pylist(), library.charge.tolist(), strict=True))
    entries = [*(names.index(precursor[:2]) for precursor in precursors), library.is_decoy.argmax()]
    ranking = Ranking(np.array(entries), np.array([1.0, 3.0, -2.0, 9.0]), np.array([0.25, 0.0, 1.0, 0.0]))
    write_fdrbench([ranking], library, tmp_path / "f.tsv")
    assert (tmp_path / "f.tsv").read_text().splitlines() == [
        "peptide\tmod_peptide\tcharge\tq_value\tscore\tprotein",
        f"APEPCMK\t{first}\t3\t0\t3\tP0;P1",
        f"APEPCMK\t{first}\t2\t0.25\t1\tP0;P1",
        f"QLESDFSR\t{second}\t2\t1\t-2\tP0",
    ]
    write_fdrbench([replace(ranking, run=name) for name in "ab"], library, tmp_path / "f.tsv", by_peptide=True)
    assert [row["run"] + row["score"] for row in read(tmp_path / "f.tsv")] == ["a3", "a-2", "b3", "b-2"]


def test_fdrbench_cells_stay_under_its_parsers_limit(tmp_path):
    family = ";".join(f"ZNF{number:04}" for number in range(900))
    groups = pa.table({"accessions": ["P1", family], "q_value": [0.5, 0.0], "score": [1.0, 2.0]})
    write_protein_fdrbench(groups, tmp_path / "f.tsv")
    long, short = read(tmp_path / "f.tsv")
    assert short == {"protein": "P1", "q_value": "0.5", "score": "1"}
    assert len(long["protein"]) < 4096
    assert long["protein"].endswith(";ZNF0499;...")
