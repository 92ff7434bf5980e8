import csv
import json

import lxml.html
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from osprey_gpu.quant import QuantSettings, load_settings, load_transitions, quantify
from support.quant import PEPTIDE, matrix, quant, report_rows, sequence, write_plates, write_rows

PLAIN = """
transition_rollup: {method: sum}
global_normalization: {method: none}
protein_normalization: {method: none}
qc_report: {enabled: false}
"""
ATTACK = "<script>alert(1)</script>"


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    plates = write_plates(folder, proteins=[f"={ATTACK}{p // 3}" for p in range(45)], prefix=f"={ATTACK}")
    config = write(folder / "config.yaml", "global_normalization: {method: rt_lowess, rt_lowess: {frac: 9e-1}}")
    assert quant("run", "-i", *plates, "-o", folder / "out", "-c", config) == 0
    return folder


def test_combat_lowers_the_cvs_of_both_controls(study):
    check = json.loads((study / "out" / "metadata.json").read_text())["validation_metrics"]["peptides"]
    assert check["passed"] and check["qc_cv_after"] < check["qc_cv_before"] / 2


def test_long_tables_and_residuals_agree_with_the_wide_ones(study):
    out = study / "out"
    proteins, residuals = (pq.ParquetFile(out / f"{n}.parquet").read() for n in ("proteins_long", "peptide_residuals"))
    assert np.array_equal(proteins["abundance"], matrix(out / "corrected_proteins.parquet").ravel())
    assert proteins["uncertainty"].null_count == 0 and set(proteins["qc_flag"].to_pylist()) == {""}
    group = [int(name[2:]) - 1 for name in residuals["protein_group_id"].to_pylist()[::16]]
    rebuilt = np.add(residuals["row_effect"], residuals["residual"]).reshape(-1, 16)
    rebuilt += matrix(out / "proteins_raw.parquet")[group]
    order = np.argsort(residuals["peptide"].to_pylist()[::16])
    np.testing.assert_allclose(2 ** rebuilt[order], matrix(out / "corrected_peptides.parquet"))


def test_names_stay_text_in_the_report_and_in_spreadsheets(study):
    page = lxml.html.parse(study / "out" / "qc_report.html").getroot()
    assert not page.xpath("//script") and f"={ATTACK}p1-Pool_0" in page.xpath("//td/text()")
    assert len(page.xpath("//div[@class='grid']/svg")) == len(list((study / "out" / "qc_plots").iterdir())) == 19
    assert read_csv(study / "out" / "protein_groups.csv")[0]["LeadingProtein"] == f"'={ATTACK}0"


def test_qc_draws_the_same_report_again(study):
    assert quant("qc", "-d", study / "out", "-o", "again.html") == 0
    assert (study / "out" / "again.html").read_bytes() == (study / "out" / "qc_report.html").read_bytes()


def test_provenance_repeats_a_run_and_a_config_overrides_only_what_it_names(study, tmp_path):
    change = write(tmp_path / "change.yaml", "protein_rollup: {method: maxlfq}\nqc_report: {enabled: no}")
    assert quant("run", "--from-provenance", study / "out" / "metadata.json", "-c", change, "-o", tmp_path) == 0
    for level, same in (("peptides", True), ("proteins", False)):
        old, new = (matrix(folder / f"corrected_{level}.parquet") for folder in (study / "out", tmp_path))
        assert np.array_equal(old, new) == same


def test_compare_ranks_first_the_peptide_whose_interference_was_removed(tmp_path):
    factors = np.exp2(np.random.default_rng(0).normal(0, 0.05, (6, 4, 4)))
    factors[4, 2, 1] = 30
    rows = report_rows(np.full((6, 4), 1000), [f"{ATTACK}-Pool_{n}" for n in range(4)], factors=factors)
    report = write_rows(tmp_path / "report.csv", rows)
    for method in ("sum", "library_assist"):
        quantify([report], tmp_path / method, write(tmp_path / "config.yaml", PLAIN.replace("sum", method)))
    arguments = ["-1", tmp_path / "sum", "-2", tmp_path / "library_assist", "-o", tmp_path / "c.html", "-n", 1]
    assert quant("compare", *arguments, "--save-plots") == 0
    page = lxml.html.parse(tmp_path / "c.html").getroot()
    assert page.xpath("//h2/text()")[-1] == sequence(4) and ATTACK not in (tmp_path / "c.html").read_text("utf-8")
    assert page.xpath("//details//td[5]/text()") == ["y5_z2_1"] and any((tmp_path / "c_plots").iterdir())


def test_formats_and_spellings_mix(tmp_path):
    rows = report_rows([[1000.5, 2001]], "aé")
    european = [{k.replace(" ", "_"): str(v).replace(".", ",") for k, v in row.items()} for row in rows]
    invariant = [{key.replace(" ", ""): value for key, value in reversed(row.items())} for row in rows]
    pq.write_table(pa.Table.from_pylist(invariant), tmp_path / "c.parquet")
    paths = [
        write_rows(tmp_path / "it's" / "plate.csv", european, ";", "utf-8-sig"),
        write_rows(tmp_path / "b[1]" / "plate.tsv", [*rows, rows[0] | {"Area": "#N/A"}], "\t", "utf-16"),
        tmp_path / "c.parquet",
    ]
    result = quantify(paths, tmp_path / "o'[1]", write(tmp_path / "config.yaml", PLAIN))
    assert result.samples.batches.tolist() == ["b[1]_plate", "c", "it's_plate"] * 2
    np.testing.assert_allclose(2**result.peptides.log2, np.repeat([[1000.5, 2001]], 3, 1) * 1.875)


def test_heavy_standards_and_precursor_rows_are_not_summed(tmp_path):
    rows = [row | {"Isotope Label Type": "light"} for row in report_rows([[1000]], "a")]
    rows += [rows[0] | {"Isotope Label Type": "heavy", "Area": 1e9}, rows[0] | {"Fragment Ion": "precursor [M+1]"}]
    assert load_transitions([write_rows(tmp_path / "report.csv", rows)])[0].area.sum() == 1875


@pytest.mark.parametrize(("extra", "method"), [({}, "median"), ({"Evidence": "detected"}, "median_ratio")])
def test_a_searchs_own_table_is_normalised_by_ratios(tmp_path, extra, method):
    quantify([write_rows(tmp_path / "r.csv", [row | extra for row in report_rows([[1000, 900]], "ab")])], tmp_path)
    used = json.loads((tmp_path / "metadata.json").read_text())["processing_parameters"]
    assert used["global_normalization"]["method"] == used["protein_normalization"]["method"] == method


def test_patterns_may_start_with_a_dash(tmp_path):
    report = write_rows(tmp_path / "r.csv", report_rows([[1000] * 3], ["a-Std", "b-Mix", "c-Pool"]))
    assert quant("run", "--reference-pattern", "-Std", "-Mix", "-i", report, "-o", tmp_path) == 0
    types = [row["sample_type"] for row in read_csv(tmp_path / "sample_metadata.csv")]
    assert types == ["reference", "reference", "experimental"]


def test_a_changed_report_is_merged_again(tmp_path):
    config, totals = write(tmp_path / "config.yaml", PLAIN), []
    for amount in (1000, None, 10000):
        if amount:
            write_rows(tmp_path / "report.csv", report_rows([[amount]], "a"))
        totals.append(2 ** quantify([tmp_path / "report.csv"], tmp_path / "out", config).proteins.log2.item())
        assert ("Reused" in (tmp_path / "out" / "metadata.json").read_text()) == (amount is None)
    assert totals == pytest.approx([1875, 1875, 18750])


def test_merge_sorts_and_carries_the_metadata_into_a_run(tmp_path):
    plates = [write_rows(tmp_path / f"{name}.csv", report_rows([[1000, 1000]] * 2, "ab")[::-1]) for name in "xy"]
    sheet = "Plate layout\n\nReplicate Name;Sample Type;Batch Name\na;Standard;x\na;Quality Control;y\nb;Unknown;y\n"
    assert quant("merge", *plates, "-o", tmp_path / "all.parquet", "-m", write(tmp_path / "meta.csv", sheet)) == 0
    peptides = pq.ParquetFile(tmp_path / "all.parquet").read()[PEPTIDE].to_pylist()
    assert peptides == sorted(peptides) and len(peptides) == 32
    samples = load_transitions([tmp_path / "all.parquet"])[1]
    assert samples.types.tolist() == ["reference", "qc", "experimental", "experimental"]
    assert samples.batches.tolist() == ["x", "y", "y", "y"]


def test_batches_are_estimated_from_skylines_times(tmp_path):
    times = {f"s{day}{hour}": f"01/{day}/2024 {hour}:00:00 PM" for day in (12, 15) for hour in range(1, 5)}
    rows = [row | {"Acquired Time": times[row["Replicate Name"]]} for row in report_rows([[1000] * 8], list(times))]
    samples = load_transitions([write_rows(tmp_path / "report.csv", rows)])[1]
    assert samples.batches.tolist() == ["batch_1"] * 4 + ["batch_2"] * 4


@pytest.mark.parametrize(("mode", "sums"), [("all_groups", [7, 12]), ("razor", [7, 8]), ("unique_only", [3, 8])])
@pytest.mark.parametrize("from_fasta", [False, True])
def test_shared_peptides_count_as_the_mode_says(tmp_path, mode, sums, from_fasta):
    proteins = ["A;C", "A", "A;B", "B"]
    rows = report_rows([[1000], [2000], [4000], [8000]], "a", ["X"] * 4 if from_fasta else proteins)
    entries = [
        f">sp|{n}|{n}_HUMAN It OS=Homo GN=G{n}\nM" + "".join(sequence(p) for p in range(4) if n in proteins[p])
        for n in "ABC"
    ]
    write(tmp_path / "db.fasta", "\r\n".join(entries))
    parsimony = (
        f"parsimony: {{shared_peptide_handling: {mode}, enzyme: Trypsin/P{', fasta_path: db.fasta' * from_fasta}}}"
    )
    config = write(tmp_path / "config.yaml", f"{PLAIN}protein_rollup: {{method: sum}}\n{parsimony}")
    result = quantify([write_rows(tmp_path / "report.csv", rows)], tmp_path, config)
    assert 2 ** result.proteins.log2[:, 0] / 1875 == pytest.approx(sums)
    first = read_csv(tmp_path / "protein_groups.csv")[0]
    assert (first["SubsumedProteins"], first["RazorPeptides"]) == ("C", sequence(2))
    assert first["LeadingGeneName"] == ("GA" if from_fasta else "NA")


def test_an_excluded_outlier_leaves_the_corrected_tables_and_the_report_still_draws(tmp_path):
    rows = report_rows(np.outer([1, 2, 3], [1000, 1010, 990, 1005, 10]), "abcde")
    text = "sample_outlier_detection: {action: exclude}\noutput: {format: tsv}\ntransition_rollup: {method: consensus}"
    result = quantify([write_rows(tmp_path / "r.csv", rows)], tmp_path, write(tmp_path / "config.yaml", text))
    assert result.samples.names.tolist() == list("abcd") and matrix(tmp_path / "peptides_rollup.parquet").shape == (
        3,
        5,
    )
    assert "Low signal in e__@__r" in (tmp_path / "qc_report.html").read_text(encoding="utf-8")
    assert len(read_csv(tmp_path / "consensus_diagnostics.csv")) == 60


@pytest.mark.parametrize("flags", [[], ["--minimal"]])
def test_the_template_states_the_defaults(tmp_path, caplog, flags):
    assert quant("config-template", "-o", tmp_path / "config.yaml", *flags) == 0
    assert load_settings(tmp_path / "config.yaml") == QuantSettings() and not caplog.records


@pytest.mark.parametrize("name", ["010", "1.10", "12:30", "2024-13-01"])
def test_a_batch_named_like_a_number_or_a_date_keeps_its_name(tmp_path, name):
    settings = load_settings(write(tmp_path / "config.yaml", f"batch_correction:\n  ref_batch: {name}"))
    assert settings.batch_correction.ref_batch == name


def test_fractions_with_one_replicate_name_form_one_sample(tmp_path):
    fractions = {"low.raw": ("AAAK", 100), "high.raw": ("WWWWWWK", 200)}
    rows = [
        {PEPTIDE: peptide, "Replicate Name": "a", "File Name": file, "Area": area}
        for file, (peptide, area) in fractions.items()
    ]
    transitions, samples = load_transitions([write_rows(tmp_path / "report.csv", rows)])
    assert samples.names.tolist() == ["a"] and transitions.area.tolist() == [[100], [200]]


def test_other_spellings_are_read_and_a_typing_error_is_pointed_out(tmp_path, caplog):
    text = "transition_rollup: {method: library-assisted, library_min_fragments: 4, min_transition: 2}"
    rollup = load_settings(write(tmp_path / "config.yaml", text)).transition_rollup
    assert (rollup.method, rollup.library_assist.min_matched_fragments) == ("library_assist", 4)
    assert "did you mean transition_rollup.min_transitions?" in caplog.text


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("-c", "protein_rollup: {method: lfq}", "bad: protein_rollup.method must be one of sum,"),
        ("-c", "protein_rollup: {min_peptides: two}", "bad: protein_rollup.min_peptides must be a whole number"),
        ("-c", "protein_rollup: maxlfq", "bad: protein_rollup is a section"),
        ("-c", "output:\n\tformat: csv", "bad: line 2: not valid YAML"),
        ("-c", "output: &a {format: *a}", "bad: has a section that holds itself"),
        ("-c", "protein_rollup: {method: ibaq}", "set protein_rollup.ibaq.fasta_path"),
        ("-c", "data: {abundance_column: Height}", "report.csv: has no column 'Height'"),
        ("-c", "transition_rollup: {min_transitions: 9}", "no peptide has enough transitions"),
        ("-m", "sample,sample_type\na,patient", "bad: a: the type 'patient' is not"),
        ("-m", "sample,batch\nz,1", "bad: names none of the samples"),
        ("-m", "sample,batch\na,1\na,2", "bad: a has two values of batch"),
        ("-i", "", "bad: is empty"),
        ("-i", "PAR1", "bad: is not a whole Parquet file"),
        ("-i", f"{PEPTIDE},Replicate Name\nAK,a", "bad: has no column 'Area'"),
        (
            "-i",
            f"{PEPTIDE},Replicate Name,Area,Fragment Ion,PrecursorCharge,ProductCharge\nAK,a,x,y1,2,1",
            "bad: row 2, column Area",
        ),
        ("-o", "", "bad: is a file"),
        ("--from-provenance", "[]", "bad: has no processing_parameters"),
    ],
)
def test_bad_input_is_named_with_its_cause(tmp_path, capsys, flag, text, cause):
    report = write_rows(tmp_path / "report.csv", report_rows([[1000]], "a"))
    assert quant("run", "-i", report, "-o", tmp_path / "out", flag, write(tmp_path / "bad", text)) == 1
    assert cause in capsys.readouterr().err
