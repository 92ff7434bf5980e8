import pyarrow.csv
import pyarrow.parquet
import pytest

from osprey_gpu.cli import main
from osprey_gpu.consensus import ConsensusSettings, combine_dia
from osprey_gpu.consensus.dia_readers import read_detections
from osprey_gpu.errors import InputError

OURS = """run modified_sequence charge evidence apex_rt_minutes run_precursor_q run_pep area_intensity_minutes
a AC[+57.02146]K 2 detected 10.0 0.001 0.02 100
a A[+42.01057]DK 2 detected 12.0 0.002 0.03 200
a EEK 2 detected 20.0 0.003 0.04 300
a FFK 2 integrated 25.0 1 1 5
a GGK 3 transferred 30.0 0.02 0.3 50
b AC[+57.02146]K 2 detected 10.1 0.004 0.05 110
"""
DIANN = r"""File.Name Modified.Sequence Precursor.Charge RT Q.Value PEP Precursor.Quantity Decoy
D:\raw\a.raw.dia AC(UniMod:4)K 2 10.1 0.005 0.06 7 0
D:\raw\a.raw.dia (UniMod:1)ADK 2 12.0 0.006 0.07 8 0
D:\raw\a.raw.dia EEK 2 23.0 0.007 0.08 9 0
D:\raw\a.raw.dia FFK 2 25.0 0.008 0.09 10 0
D:\raw\a.raw.dia GGK 2 30.0 0.009 0.1 11 0
D:\raw\a.raw.dia GGK 3 30.0 0.009 0.1 11 1
"""
TSV = pyarrow.csv.ParseOptions(delimiter="\t")


@pytest.fixture
def reports(tmp_path):
    paths = [tmp_path / "osprey.tsv", tmp_path / "diann.tsv"]
    for path, text in zip(paths, (OURS, DIANN), strict=True):
        path.write_text(text.replace(" ", "\t"))
    return paths


def rows(table, *columns):
    return list(zip(*(table[name].to_pylist() for name in columns), strict=True))


def test_only_the_same_precursor_at_the_same_time_in_the_same_run_is_supported(reports):
    table = combine_dia(reports, ConsensusSettings(algorithm="worst", min_support=1, count_empty=True))
    assert rows(table, "run", "modified_sequence", "consensus_score", "found_by", "apex_rt_minutes") == [
        ("a", "AC[+57.02146]K", 0.005, "osprey;diann", 10.05),
        ("a", "A[+42.01057]DK", 0.006, "osprey;diann", 12.0),
    ]


def test_peaks_at_different_times_stay_apart_unless_time_is_ignored(reports):
    for seconds, expected in (30, ["osprey", "diann"]), (0, ["osprey;diann"]):
        table = combine_dia(reports, ConsensusSettings(dia_rt_delta_seconds=seconds))
        assert [by for sequence, by in rows(table, "modified_sequence", "found_by") if sequence == "EEK"] == expected


def test_the_command_reads_parquet_and_keeps_each_engines_values(reports, tmp_path, capsys):
    parquet, out = tmp_path / "diann.parquet", tmp_path / "out.tsv"
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(reports[1], parse_options=TSV), parquet)
    assert main(["consensus", "-in", str(reports[0]), str(parquet), "-out", str(out), "-filter:keep_old_scores"]) == 0
    table = rows(pyarrow.csv.read_csv(out, parse_options=TSV), "consensus_score", "osprey_pep", "diann_quantity")
    assert table[0] == pytest.approx(((0.02 + 0.06) / 4, 0.02, 7))
    assert table[-1] == (0.05, 0.05, None)
    assert "1 of 2 runs, such as b" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Q.Value", "Score", "no column run_precursor_q or Q.Value"),
        ("PEP", "P", "-dia:score q"),
        ("EEK", "e?k", "sequence"),
    ],
)
def test_an_unusable_report_is_named(reports, old, new, cause):
    reports[1].write_text(reports[1].read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"diann\.tsv: .*{cause}"):
        combine_dia(reports)


def test_a_report_is_read_however_it_was_saved(tmp_path):
    text = 'Monday\n\n"RUN"; modified sequence ;Precursor.Charge;rt;Q.Value;PEP\n'
    text += " a ; AC(UniMod:4)K ;2;5,5;0,01;#N/A\n;;;;;\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-16")
    (row,) = read_detections(tmp_path / "a.csv").to_pylist()
    assert list(row.values())[:6] == ["a", "AC(UniMod:4)K", 2, 5.5, 0.01, None]
