"""The ways in which converters write the same spectra."""

import gzip
import re
import zlib

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu import compiled
from osprey_gpu.errors import InputError
from osprey_gpu.spectra.mzml import blocks, native, numpress, tokens
from osprey_gpu.spectra.reader import read_ms1, read_run
from osprey_gpu.spectra.sniff import run_name
from support import spectra as mzml
from support.spectra import INTENSITY, MZ, array, binary, document, peaks_of, save, spectrum, term, windows_of

pytestmark = pytest.mark.usefixtures("both_paths")

SCANS = [spectrum(0.5, None), spectrum(1.5, (400, 425)), spectrum(2.5, (425, 450))]
INDEX = '<indexList><index name="spectrum"><offset idRef="scan">7</offset></index></indexList>'
REWRITES = {
    "plain": lambda text: text,
    "wrong index": lambda text: text.replace("<mzML", "<indexedmzML><mzML") + INDEX + "</indexedmzML>",
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two members": lambda text: gzip.compress(text[:900].encode()) + gzip.compress(text[900:].encode()),
    "byte order mark and CRLF": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "one line": lambda text: text.replace("\n", ""),
    "single quotes": lambda text: text.replace('"', "'"),
    "spaces in tags": lambda text: text.replace("value=", "value = ").replace("</spectrum>", "</spectrum >"),
    "value first": lambda text: re.sub(r'(accession="\S+" name="term") (value="\S*?")', r"\2 \1", text),
    "namespace prefix": lambda text: re.sub(r"<(/?)(?=\w)", r"<\1m:", text).replace("xmlns=", "xmlns:m="),
    "commented-out spectrum": lambda text: text.replace(SCANS[1], f"<!-- {SCANS[2]} -->{SCANS[1]}"),
    "wrapped base64": lambda text: re.sub(r"(<binary>.{8})", "\\1\n  ", text),
    "unpadded base64": lambda text: re.sub(r"=+</binary>", "</binary>", text),
    "CDATA": lambda text: re.sub(r"<binary>(.*?)<", r"<binary><![CDATA[\1]]><", text),
    "Latin-1 and markup in text": lambda text: text.replace('name="term"', 'name="µ &amp; />"').encode("latin-1"),
    "decimal commas": lambda text: re.sub(r'value="(\d+)\.', r'value="\1,', text),
    "exponents": lambda text: text.replace('"412.5"', '"4.125e+02"').replace('"12.5"', '"1.25E1"'),
    "wrong declared length": lambda text: text.replace('Length="3"', 'Length="1"'),
    "product windows": lambda text: text.replace(
        "</precursorList>", f"</precursorList><product>{term(1000827, 9)}</product>"
    ),
}


@pytest.mark.parametrize("block_bytes", [100, blocks.BLOCK_BYTES])
@pytest.mark.parametrize("dialect", REWRITES)
def test_every_dialect_gives_the_same_run(tmp_path, monkeypatch, dialect, block_bytes):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    run = read_run(save(tmp_path, REWRITES[dialect](document(SCANS))))
    assert run.rt_minutes.tolist() == [0.5, 1.5, 2.5]
    assert windows_of(run) == [(0, 0), (400, 425), (425, 450)]
    assert [peaks_of(run, scan) for scan in range(3)] == [(MZ, INTENSITY)] * 3


@pytest.mark.parametrize("threads", [1, 3])
def test_random_peaks_come_back_whatever_the_threads(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 9000)
    random = np.random.default_rng(1)
    scans = [np.sort(random.uniform(100, 2000, (2, count)).astype("f4")) for count in random.integers(0, 400, 60)]
    run = read_run(save(tmp_path, [spectrum(i, (400, 425), *peaks) for i, peaks in enumerate(scans)]), threads)
    assert [list(peaks_of(run, scan)) for scan in range(60)] == [peaks.tolist() for peaks in scans]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", mzml.TYPES)
def test_every_data_type_is_read(tmp_path, dtype, compress):
    arrays = array(1000515, INTENSITY, dtype, compress) + array(1000514, MZ, "<f4", compress) + array(1000517, [1])
    assert peaks_of(read_run(save(tmp_path, [spectrum(arrays=arrays)])), 0) == (MZ, INTENSITY)


def shuffled(values):
    return values.view("u1").reshape(len(values), -1).T.tobytes()


def dictionary(values):
    distinct, indices = np.unique(values, return_inverse=True)
    head = np.array([16 + distinct.nbytes, len(distinct)], "<u8").tobytes()
    return head + shuffled(distinct) + shuffled(indices.astype("u1" if len(distinct) < 256 else "<u2"))


@pytest.mark.parametrize("count", [5, 256, 700])
@pytest.mark.parametrize(("number", "encode"), [(1003780, bytes), (1003781, shuffled), (1003782, dictionary)])
def test_zstd_is_read_plain_shuffled_and_as_a_dictionary(tmp_path, number, encode, count):
    mz, intensity = np.arange(count) + 100.5, np.arange(count) % 7 + 1.0
    arrays = "".join(
        binary(zstandard.compress(encode(values)), term(kind) + term(1000523) + term(number))
        for kind, values in ((1000514, mz), (1000515, intensity))
    )
    assert peaks_of(read_run(save(tmp_path, [spectrum(mz=mz, arrays=arrays)])), 0) == (list(mz), list(intensity))


@pytest.mark.parametrize("data_type", ["", term(1000521), term(1000519)], ids=["absent", "float32", "int32"])
@pytest.mark.parametrize(
    ("scheme", "numbers"),
    [
        ("linear", (1002312, 1002746, 1003783)),
        ("pic", (1002313, 1002747, 1003784)),
        ("slof", (1002314, 1002748, 1003785)),
    ],
)
def test_all_numpress_terms_decode_whatever_the_data_type(tmp_path, scheme, numbers, data_type):
    oracle = pytest.importorskip("pynumpress")
    values = np.array([100.0, 250.0, 251.0, 70000.0, 3.0])
    data = bytes(getattr(oracle, f"encode_{scheme}")(values, *{"linear": [1e3], "pic": [], "slof": [5e3]}[scheme]))
    plain, with_zlib, with_zstd = map(term, numbers)
    zipped = zlib.compress(data)
    forms = [(data, plain), (zipped, with_zlib), (zipped, plain + term(1000574)), (zstandard.compress(data), with_zstd)]
    mz = array(1000514, range(1, 6))
    scans = [spectrum(mz=values, arrays=mz + binary(form, term(1000515) + data_type + how)) for form, how in forms]
    np.testing.assert_allclose(read_run(save(tmp_path, scans)).intensity, np.tile(values, 4), rtol=2e-4)


def test_numpress_agrees_with_the_reference_decoder():
    oracle = pytest.importorskip("pynumpress")

    @given(st.lists(st.integers(0, 2**29), min_size=3, max_size=40))
    def check(numbers):
        values = np.array(numbers, float)
        assert numpress.decode_pic(bytes(oracle.encode_pic(values)), 99).tolist() == numbers
        linear = oracle.encode_linear(values / 1000, 1000.0)
        assert numpress.decode_linear(bytes(linear), 99).tolist() == oracle.decode_linear(linear).tolist()

    check()


def test_array_type_and_encoding_come_from_parameter_groups(tmp_path):
    header = mzml.groups(mz=term(1000514) + term(1000523), height=term(1000515) + term(1000521), zlib=term(1000574))
    arrays = binary(zlib.compress(np.array(MZ)), mzml.reference("mz") + mzml.reference("zlib"))
    arrays += binary(np.array(INTENSITY, "<f4").tobytes(), mzml.reference("height"))
    assert peaks_of(read_run(save(tmp_path, document([spectrum(arrays=arrays)], header))), 0) == (MZ, INTENSITY)


def test_level_mode_and_scan_terms_come_from_parameter_groups(tmp_path):
    header = mzml.groups(ms2=term(1000511, 2) + term(1000128), scan=term(1000512, "FTMS + p NSI cv=-45.00 Full ms2"))
    options = {"mode": None, "level": mzml.reference("ms2"), "scan": mzml.reference("scan")}
    run = read_run(
        save(tmp_path, document([spectrum(1, (400, 425), [499.99, 500, 500.01], [1, 4, 1], **options)], header))
    )
    assert (run.windows.ms_level.tolist(), run.windows.faims_volts.tolist()) == ([2], [-45])
    assert peaks_of(run, 0) == ([500], [6])


def test_the_time_unit_is_read_for_each_scan(tmp_path):
    times = [
        (1, mzml.MINUTE),
        (120, mzml.SECOND),
        (180, ' unitName="second"'),
        (240_000, ' unitAccession="UO:0000028"'),
    ]
    assert read_run(save(tmp_path, [spectrum(rt, unit=unit) for rt, unit in times])).rt_minutes.tolist() == [1, 2, 3, 4]


def test_a_time_without_a_unit_is_not_guessed(tmp_path):
    for read in (read_run, read_ms1):
        with pytest.raises(InputError, match="without a unit"):
            read(save(tmp_path, [spectrum(90, None, unit=""), spectrum(91)]))


def test_the_compiled_tokenizer_takes_ordinary_spectra_and_agrees_with_expat(monkeypatch):
    text = bytearray("".join(SCANS).encode())
    assert (native.tokens(text) is None) == (compiled.library() is None)
    quick = tokens.tokenize(text, 0, {})
    monkeypatch.setattr(compiled, "library", lambda: None)
    slow = tokens.tokenize(text, 0, {})
    assert quick.rows[["term", "value", "unit"]].tolist() == slow.rows[["term", "value", "unit"]].tolist()
    assert quick.texts(np.arange(len(quick.rows))) == slow.texts(np.arange(len(slow.rows)))


def test_a_run_is_named_without_its_suffixes():
    assert [run_name(f"data/{name}") for name in ("a.1.mzML", "a.1.MZML.gz", "a.1")] == ["a.1"] * 3
