"""Damaged files end in a result or a clear refusal, in little memory. No other exception may escape."""

import gzip
import tracemalloc
from contextlib import suppress

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu.chemistry.notation import SequenceError, parse_sequences
from osprey_gpu.configure.yaml_file import read_yaml
from osprey_gpu.consensus.dia_readers import read_detections
from osprey_gpu.errors import OspreyError
from osprey_gpu.openms.identifications import Evidence, Identifications, PeptideHit, PeptideId, ProteinHit, SearchRun
from osprey_gpu.openms.idxml import read_idxml, write_idxml
from osprey_gpu.openms.parameters import Parameter, read_ini, write_ini
from osprey_gpu.openms.sequences import parse_peptide
from osprey_gpu.quant.merge import merge_reports
from osprey_gpu.quant.settings import Data
from osprey_gpu.rescore import Model
from osprey_gpu.rescore.pin import read_pin
from osprey_gpu.text.tables import read_table

MAX_BYTES = 100 << 20  # of Python's and NumPy's memory; the readers' blocks take a few tens of megabytes

PIN = """SpecId\tLabel\tScanNr\ta\tb\tPeptide\tProteins
DefaultDirection\t-\t-\t1
x_1_2_1\t1\t1\t0.5\t-2\tK.AK.R\tP1\tP2
y_1_2_1\t-1\t1\t1e3\t7\tK.CK.R\tP3
"""
REPORT = """Peptide,Replicate Name,File Name,Area,Fragment Ion,Precursor Charge,Truncated
AK,a,a.raw,10.5,y1,2,False
AK,"b, c",b.raw,#N/A,y1,2,True
"""
DIA_REPORT = "Run\tModified.Sequence\tPrecursor.Charge\tRT\tQ.Value\na\tAC(UniMod:4)K\t2\t5.5\t0.01\n"
CONFIGURATION = "input_files: [a.mzML, 'b c.mzML']\nrun_fdr: 0.01\nrt_calibration:\n  enabled: yes\ndevices: 0,1\n"
MODEL = "format_version: 1\nnormalizer: stdv\nseed: 1\nn_features: 1\nbias: -0.5\nxcorr\t1.5\n"
SEQUENCE = "<[+57.021]@C>N-term(UniMod:1)AM[Oxidation (M)]pSK[Formula:[13C6]C-6]-[Amidated]/2"


def write_identifications(path):
    hit = PeptideHit("PEPM(Oxidation)K", 2, 0.5, [Evidence("P1", 0, 4, "[", "A")], {"b": 1.5, "c": [1, 2]})
    search = SearchRun("Comet", "1", "2020-01-01T00:00:00", proteins={"P1": ProteinHit()})
    write_idxml(Identifications([search], [PeptideId(0, "XCorr", True, [hit], 60.0, 500.0, "scan=1")]), path)


def read_sequence(path):
    with suppress(SequenceError):
        notation = parse_sequences(pa.array([path.read_text("utf-8", "replace")]))
        notation.peptides([shift.mass for shift in notation.shifts]).modified_sequences()


# The file's name: its sound content or a function that writes it, and its reader.
READERS = {
    "sheet.csv": ("sample;dose\nKöln;1,5\n", lambda path: read_table(path, numbers=["dose"])),
    "a.pin": (PIN, read_pin),
    "report.csv": (REPORT, lambda path: merge_reports([path], path.with_name("merged.parquet"), Data())),
    "diann.tsv": (DIA_REPORT, read_detections),
    "a.yaml": (CONFIGURATION, read_yaml),
    "model.txt": (MODEL, Model.load),
    "a.idXML": (write_identifications, read_idxml),
    "a.ini": (
        lambda path: write_ini(path, "T", [Parameter("a:b", (1.5,), "")]),
        lambda path: list(read_ini(path, "T")),
    ),
    "sequence": (SEQUENCE, read_sequence),
    "openms sequence": (
        ".(Acetyl)PEPM[147]K[+8.0142].",
        lambda path: parse_peptide(path.read_text("utf-8", "replace")),
    ),
}
INSERTS = [
    *(bytes([byte]) for byte in b"\t\n\r,;|\"'\0\xff #-.:[]()<>&*!0"),
    *(b"", b"#N/A", b"inf", b"1e999", b"9" * 400, b"\xef\xbb\xbf", b"\n\n", b"[" * 2000, b"\\U99999999"),
]
# Where, as a share of the file; how many bytes go; what comes in their place.
DAMAGE = st.tuples(st.integers(0, 1000), st.sampled_from([0, 0, 1, 1, 3, 10, 10_000]), st.sampled_from(INSERTS))


def read_within_cap(read, path):
    """The refusal, if there is one."""
    tracemalloc.start()
    try:
        read(path)
    except OspreyError as error:
        return error
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < MAX_BYTES
    return None


@pytest.mark.parametrize("name", READERS)
def test_damage_gives_a_result_or_a_refusal(tmp_path, name):
    (sound, read), path = READERS[name], tmp_path / name
    sound(path) if callable(sound) else path.write_text(sound, encoding="utf-8")
    read(path)
    original = path.read_bytes()

    @settings(max_examples=60)
    @given(st.lists(DAMAGE, min_size=1, max_size=3))
    def check(damages):
        content = original
        for place, removed, inserted in damages:
            at = len(content) * place // 1000
            content = content[:at] + inserted + content[at + removed :]
        path.write_bytes(content)
        refusal = read_within_cap(read, path)
        assert refusal is None or "sequence" in name or name in str(refusal)

    check()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.pin", lambda: gzip.compress(PIN.encode() + b"A" * (50 << 20)), "expands more than 200-fold"),
        ("a.pin", lambda: PIN.encode() + b"\n" * (3 << 20), "lack over 10,000,000 cells"),
        ("a.yaml", lambda: gzip.compress(b"a: b\n" * (10 << 20), 6), "expands more than 200-fold"),
        ("report.csv", lambda: b"," * 200_000 + b"a", "limit of 100,000 columns"),
        ("report.csv", lambda: b"A" * (17 << 20), "line longer than the limit"),
        ("model.txt", lambda: b"#\n" * (5 << 20), "limit of 8,388,608 bytes"),
        ("a.yaml", lambda: b"a: " + b"[" * 1000, "YAML"),
        ("a.yaml", lambda: b"input_files: &a [*a, *a]", "expected a value or a list of values"),
        ("a.yaml", lambda: b"run_fdr: &a [*a]\nformat_version: *a", "format_version"),
    ],
)
def test_limits_of_size_are_named(tmp_path, name, content, cause):
    path = tmp_path / name
    path.write_bytes(content())
    assert cause in str(read_within_cap(READERS[name][1], path))
