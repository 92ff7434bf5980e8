import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu.errors import InputError
from osprey_gpu.results.design import read_design

SDRF = """\
source name|characteristics[organism]|assay name|comment[fraction identifier]|comment[technical replicate]|\
comment[modification parameters]|comment[modification parameters]|comment[data file]|factor value[disease]|\
factor value[time]
P1|Homo sapiens|run 1|1|1|NT=Oxidation|NT=Acetyl|a1.raw|normal|0 h
P1|Homo sapiens|run 2|2|1|NT=Oxidation|NT=Acetyl|a2.raw|normal|0 h
P1|Homo sapiens|run 3|1|2|NT=Oxidation|NT=Acetyl|b1.raw|normal|0 h
P1|Homo sapiens|run 4|2|2|NT=Oxidation|NT=Acetyl|b2.raw|normal|0 h
P2|Homo sapiens|run 5|1|1|NT=Oxidation|NT=Acetyl|c1.d.zip|glioma|not available
P2|Homo sapiens|run 6|2|1|NT=Oxidation|NT=Acetyl|c2.d.zip|glioma|not available
""".replace("|", "\t")


def design_of(folder, runs, *texts, marker=None):
    paths = [folder / f"sheet{number}.txt" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return read_design(runs, paths, marker)


def test_an_sdrf_joins_fractions_but_not_technical_replicates(tmp_path):
    design = design_of(tmp_path, ["a1", "a2", "b1", "b2", "c1", "c2"], SDRF)
    assert design.names.tolist() == ["P1_1", "P1_2", "P2"] and design.sample_of_run.tolist() == [0, 0, 1, 1, 2, 2]
    assert design.conditions.tolist() == ["normal_0 h", "normal_0 h", "glioma"]
    assert design.replicates.tolist() == ["P1", "P1", "P2"] and design.fraction_of_run.tolist() == list("121212")


def test_runs_without_other_fractions_keep_their_own_names(tmp_path):
    assert design_of(tmp_path, ["a1", "b1", "c1"], SDRF).names.tolist() == ["a1", "b1", "c1"]


@pytest.mark.parametrize("column", ["BioReplicate", "Replicate"])
def test_an_annotation_without_samples_names_them_by_condition_and_replicate(tmp_path, column):
    sheet = f"Run,Condition,{column},Fraction\nw,A,1,1\nx,A,1,2\ny,B,1,1\nz,B,1,2\n"
    assert design_of(tmp_path, list("wxyz"), sheet).names.tolist() == ["A_1", "B_1"]


def test_a_sheet_may_name_the_samples_that_a_marker_makes(tmp_path):
    design = design_of(tmp_path, ["liver_GPF1", "liver_GPF2", "lung"], "sample,group\nliver,A\nlung,B\n", marker="_GPF")
    assert dict(zip(design.names, design.conditions, strict=True)) == {"liver": "A", "lung": "B"}


def test_other_spellings_of_a_number_or_a_letter_are_the_same(tmp_path):
    sheet = "run,sample,fraction,condition,order\n,,,,-\na,s,1.0,\u00e9,1\nb,s,2,e\u0301,2\n"
    design = design_of(tmp_path, list("ab"), sheet)
    assert design.fraction_of_run.tolist() == ["1", "2"] and design.conditions.tolist() == ["\u00e9"]


def test_sheets_add_up_and_a_run_that_they_lack_is_named(tmp_path, caplog):
    design = design_of(tmp_path, list("abc"), "run,order\na,10\nb,9\n", "sample,Sample Type\nb,Solvent\n")
    assert design.in_injection_order().tolist() == [1, 0, 2] and design.types[1] == "blank"
    assert "not in the sample sheet: c" in caplog.text


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("colour,size\nred,1\n", "no column of sample names"),
        ("run,condition\nx,A\n", "names none of the runs, such as 'a'"),
        ("run,condition\na,A\na,B\n", "two values of condition"),
        ("run,order\na,first\n", "'first' is not a number"),
        ("run,sample,fraction,batch\na,s,1,x\nb,s,2,y\n", "s has two values of batch"),
        ("run,sample,fraction\na,s,1\nb,s,1\nc,s,2\n", "technical replicate"),
    ],
)
def test_a_sheet_that_cannot_be_followed_is_refused_with_the_cause(tmp_path, sheet, cause):
    with pytest.raises(InputError, match=cause):
        design_of(tmp_path, list("abc"), sheet)


WORDS = st.from_regex(r"[A-Za-zéµ0-9]([\w ,;.\"-]{0,6}[a-z0-9])?", fullmatch=True).filter(str.isprintable)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    cells=st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=5),
    random=st.randoms(use_true_random=False),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    file_form=st.sampled_from(["{}", "{}.mzML", "D:\\data\\{}.raw", "/data/{}.d/", "{}.mzML.gz"]),
    spell=st.sampled_from([str, str.upper, str.title, lambda name: name.replace(" ", "_")]),
)
def test_a_design_is_read_back_however_its_sheet_was_saved(
    tmp_path_factory, cells, random, delimiter, encoding, file_form, spell
):
    runs = [f"day.{number}" for number in range(len(cells))]
    rows = [
        {"file name": file_form.format(run), "condition": condition, "batch": batch, "injection order": 9 - number}
        for number, (run, (condition, batch)) in enumerate(zip(runs, cells, strict=True))
    ]
    columns, text = random.sample(list(rows[0]), 4), io.StringIO()
    lines = [map(spell, columns), *([row[name] for name in columns] for row in random.sample(rows, len(rows)))]
    csv.writer(text, delimiter=delimiter).writerows(lines)
    path = tmp_path_factory.getbasetemp() / "sheet.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    design = read_design(runs, [path])
    assert list(zip(design.conditions, design.batches, strict=True)) == cells
    assert design.names.tolist() == runs and np.array_equal(design.injection_order, 9 - np.arange(len(runs)))
