"""A PIN gives the same PSMs however it was saved, and runs that were merged into one do not compete."""

import csv
import io

import numpy as np
import pytest

from osprey_gpu.errors import InputError
from osprey_gpu.rescore import Model, rescore_files
from osprey_gpu.rescore.pin import read_pin
from support.rescore import pin_lines, write_lines

ROWS = [
    ["SpecId", "Label", "ScanNr", "xcorr", "ln(p)", "Peptide", "Proteins"],
    ["DefaultDirection", "-", "-", "0.5"],
    ["a", "1", "7", "1.25", "-3", "K.AK.R", "P1", "P2"],
    ["b", "-1", "7", "0.5", "2000", "K.CK.R", "decoy_P3"],
    ["c", "1", "8", "2", "0.125", "K.DK.R"],
]


def saved(rows=ROWS, cell=str, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"delimiter": "\t", "lineterminator": "\n"} | dialect).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def read(tmp_path, text):
    (tmp_path / "a.pin").write_bytes(text.encode() if isinstance(text, str) else text)
    return read_pin(tmp_path / "a.pin")


def with_decimal_comma(cell):
    return cell.replace(".", ",") if cell[0].isdigit() else cell


SPELLINGS = {
    "plain": saved(),
    "quoted header": saved(ROWS[:1], quoting=csv.QUOTE_ALL) + saved(ROWS[1:]),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "padded": saved(cell=" {} ".format),
    "padded and quoted": saved(quoting=csv.QUOTE_ALL).replace("\t", " \t "),
    "commas": saved(delimiter=","),
    "semicolons and decimal commas": saved(cell=with_decimal_comma, delimiter=";"),
    "quoted decimal commas": saved(cell=with_decimal_comma, delimiter=","),
    "from a spreadsheet": saved([row + [""] * (8 - len(row)) for row in ROWS], lineterminator="\r\n").encode("utf-16"),
    "title and empty rows": "Search of Monday\n\n" + saved().replace("\n", "\n\n"),
    "row numbers": saved([[str(n or ""), *row] for n, row in enumerate([ROWS[0], *ROWS[2:]])]),
    "joined end to end": saved(ROWS[:3]) + saved(ROWS[:2] + ROWS[3:]),
    "names in words": saved().replace("ScanNr", "scan nr").replace("Label", "LABEL"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same_psms(tmp_path, name):
    psms = read(tmp_path, SPELLINGS[name])
    peptides, proteins = ["K.AK.R", "K.CK.R", "K.DK.R"], ["P1;P2", "decoy_P3", ""]
    assert psms.text.to_pydict() == {"id": ["a", "b", "c"], "peptide": peptides, "proteins": proteins}
    assert (psms.feature_names, psms.features.tolist()) == (("xcorr", "ln(p)"), [[1.25, -3], [0.5, 2000], [2, 0.125]])
    assert (psms.is_decoy.tolist(), psms.precursor.tolist()) == ([False, True, False], [0, 0, 1])
    assert name == "row numbers" or psms.default_direction.tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (saved().replace("1.25", "#DIV/0!"), "row 3, column xcorr: expected a finite number, found no value"),
        (saved().replace("\t8\t", "\t#N/A\t"), "row 5, column ScanNr: expected a scan number"),
        (saved() + saved().replace("xcorr\tln(p)", "ln(p)\txcorr"), "row 6 is another header"),
        (saved().replace("K.AK.R", '"K.AK.R'), "row 3: a quote is left open"),
        (saved().replace("ln(p)", "xcorr"), "more than one column named xcorr"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_model_finds_its_features_in_any_letter_case(tmp_path):
    path = write_lines(tmp_path / "a.pin", pin_lines())
    lower, upper = (rescore_files(path, tmp_path, model=Model((name,), (1.0,), 0.0)) for name in "aA")
    assert (upper.psms, upper.peptides) == (lower.psms, lower.peptides)


def merged(psm_id):
    """Two runs of 50 spectra, each with a target and a decoy."""
    rows = [
        [psm_id.format(run=run, scan=scan, kind=kind), label, scan, 1, 2, "AK", "P"]
        for run in (1, 2)
        for scan in range(1, 51)
        for kind, label in (("target", 1), ("decoy", -1))
    ]
    return saved([ROWS[0], *rows])


@pytest.mark.parametrize(
    "psm_id",
    [
        "f_{run}_{scan}_2_1",
        "f{run}.{scan:05}.{scan:05}.2_1",
        "{kind}_{run}_{scan}_2_1",
        "f{run}_SII_{scan}_1_{scan}_2_1",
    ],
)
def test_merged_runs_are_told_apart_by_their_ids(tmp_path, caplog, psm_id):
    spectrum = read(tmp_path, merged(psm_id)).precursor
    assert len(set(spectrum)) == 100 and np.array_equal(spectrum[::2], spectrum[1::2])
    assert "its ids name 2 runs" in caplog.text


def test_merged_runs_that_nothing_names_get_a_warning(tmp_path, caplog):
    assert len(set(read(tmp_path, merged("psm")).precursor)) == 50
    assert "ScanNr starts over" in caplog.text


def test_separate_searches_of_one_run_still_compete(tmp_path, caplog):
    searches = (("forward", 1), ("shuffled", -1))
    rows = [[f"{name}_{scan}_2_1", label, scan, 1, 2, "AK", "P"] for name, label in searches for scan in range(50)]
    assert len(set(read(tmp_path, saved([ROWS[0], *rows])).precursor)) == 50
    assert not caplog.text
