"""Damaged and hostile files: a message that names the file, never a crash, a hang or a misread."""

import base64
import gzip
import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
import zstandard

from osprey_gpu.errors import InputError
from osprey_gpu.spectra.reader import read_run
from support.run_formats import check_survives, mutate, mzxml_document, mzxml_scan, write_bruker
from support.spectra import MZ, array, binary, document, groups, reference, save, spectrum, term

GOOD = document([spectrum(1), spectrum(2)])
HEIGHTS = array(1000515, [1, 2, 3])
FUZZ_ROUNDS = int(os.environ.get("OSPREY_FUZZ_ROUNDS", "100"))


def with_mz(data, *numbers, length=3):
    arrays = binary(data, "".join(map(term, (1000514, *numbers)))) + HEIGHTS
    return spectrum(mz=range(length), arrays=arrays)


def second(damaged):
    return document([spectrum(), damaged])


DAMAGE = {
    "it is empty": "",
    "not mzML": "PrecursorMz\tProductMz\n",
    "UTF-16": GOOD.encode("utf-16"),
    "older than version 1.1": GOOD.replace("1.1.0", "1.0"),
    "cut short": GOOD[: GOOD.rindex("<spectrum ")],
    "gzip data are damaged or cut short": gzip.compress(GOOD.encode())[:-20],
    "CRC": gzip.compress(GOOD.encode())[:-8] + bytes(8),
    "damaged XML at byte .*: mismatched tag": GOOD.replace("</scan>", "</scam>"),
    "stray text 'cvParam/>'": GOOD.replace("/>\n<scanList>", "/>\ncvParam/><scanList>"),
    "damaged XML .*not well-formed": second(spectrum(extra=term(1000130).replace(">", "") + term(1001581, -45))),
    "<spectrum> is out of place": GOOD.replace("</spectrum>", "", 1),
    "'soon', which is not a usable number": second(spectrum("soon")),
    "'absent' is used but not defined": second(spectrum(extra=reference("absent"))),
    "spectrum 2: it has no ms level": second(spectrum(level="")),
    "spectrum 2: it has 3 m/z values but 0 intensities": second(spectrum(arrays=array(1000514, MZ))),
    "spectrum 2: its m/z array .* 6 values where 3": second(with_mz(np.array(MZ).tobytes(), 1000521)),
    "spectrum 2: its m/z array .* 0 values where 3": second(with_mz(b"", 1000523, 1000574)),
    "no numeric data type": second(with_mz(np.array(MZ).tobytes())),
    "incorrect data check": second(with_mz(zlib.compress(np.array(MZ))[:-1] + b"\0", 1000523, 1000574)),
    "not supported; convert": second(with_mz(zlib.compress(np.array(MZ)), 1000523, 1003090)),
    "numpress values are cut short": second(with_mz(b"\x11", 1002313)),
    "m/z array cannot be decoded": GOOD.replace("<binary>e", "<binary>*"),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_named(tmp_path, both_paths, cause):
    with pytest.raises(InputError, match=rf"run\.mzML: .*{cause}"):
        read_run(save(tmp_path, DAMAGE[cause]), threads=2)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.mzML: cannot be read"):
        read_run(tmp_path / "absent.mzML")


def test_a_file_cut_anywhere_before_its_last_spectrum_ends_is_refused(tmp_path, both_paths):
    for end in range(0, GOOD.index("</spectrumList>"), 23):
        with pytest.raises(InputError):
            read_run(save(tmp_path, GOOD[:end]))


@pytest.mark.filterwarnings("error")
def test_mutated_xml_is_read_or_refused(tmp_path, both_paths):
    plain = array(1000514, [500, 500.01, 500.02], compress=False) + array(1000515, [1, 5, 2], "<f4", compress=False)
    scans = [
        spectrum(0, None, mode=1000128, arrays=plain),
        spectrum(1, scan=reference("volts")),
        spectrum(2, mode=None),
    ]
    seed, random = document(scans, groups(volts=term(1001581, -45))).encode(), np.random.default_rng(0)
    read = sum(check_survives(save(tmp_path, mutate(seed, random))) for _ in range(FUZZ_ROUNDS))
    assert 0 < read < FUZZ_ROUNDS


@pytest.mark.filterwarnings("error")
def test_random_bytes_in_every_encoding_are_read_or_refused(tmp_path, both_paths):
    random, read = np.random.default_rng(0), 0
    packers = {1000576: bytes, 1000574: zlib.compress, 1002312: bytes, 1002313: bytes, 1002314: bytes}
    packers |= dict.fromkeys((1003780, 1003781, 1003782), zstandard.compress)
    for _ in range(FUZZ_ROUNDS):
        number = random.choice(list(packers))
        head = np.array([24, 2], "<u8").tobytes() if number == 1003782 else b""
        data = packers[number](head + random.bytes(4 * random.integers(1, 20)))
        data = data if random.random() < 0.7 else mutate(data + b"\0" * 200, random)[: len(data)]
        arrays = "".join(binary(data, term(kind) + term(1000521) + term(number)) for kind in (1000514, 1000515))
        scans = [spectrum(mz=[], arrays=arrays, mode=random.choice([1000127, 1000128]))]
        read += check_survives(save(tmp_path, scans))
    assert 0 < read < FUZZ_ROUNDS


def zipped_with_filler(before, filler, mebibytes):
    member = gzip.compress(filler * ((1 << 20) // len(filler)))
    return gzip.compress(before.encode()) + member * mebibytes + gzip.compress(b"</spectrum></spectrumList>")


def zlib_zeros(mebibytes):
    stream = zlib.compressobj(1)
    first, repeated = (stream.compress(bytes(1 << 20)) + stream.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + repeated * (mebibytes - 1)


def bombs():
    entities = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(10))
    in_spectrum = GOOD[: GOOD.index("<scanList>")]
    return [
        ("DOCTYPE", GOOD.replace("<mzML", f'<!DOCTYPE mzML [<!ENTITY e0 "ha">{entities}]><mzML a="&e10;"')),
        ("nested deeper", second(spectrum(extra="<a>" * 100_000 + "</a>" * 100_000))),
        ("limit of 10,000,000 points", GOOD.replace('Length="3"', 'Length="99999999999"')),
        ("limit of 10,000,000 points", second(with_mz(zlib_zeros(2000), 1000523, 1000574))),
        ("limit of 10,000,000 points", second(with_mz(zstandard.compress(bytes(1 << 20)) * 4000, 1000523, 1003780))),
        ("too many", second(with_mz(zlib.compress(b"\x88" * 30_000_000, 1), 1002747))),
        ("limit of 30,000,000 points", document([spectrum().replace('Length="3"', 'Length="9000000"')] * 500)),
        ("limit of 64 terms", document([spectrum(extra=reference("big") * 999)], groups(big=term(1000127) * 999))),
        ("limit of 16 MiB", zipped_with_filler(GOOD[: GOOD.index("<run")], b" ", 4000)),
        ("limit of 128 MiB", zipped_with_filler(in_spectrum, b" ", 4000)),
        ("2,000,000 XML tags", zipped_with_filler(in_spectrum, b"<a1/>", 20)),
        ("200 times its size", zipped_with_filler(GOOD, b" ", 200)),
    ]


def other_bombs(folder):
    """In mzXML and Bruker runs."""
    scan, frames = mzxml_scan(1, (400, 425), [[200, 1]], compress=True), [[(100, 200_000, 9)]] * 2
    text = scan[scan.index('"zlib">') + 7 : scan.index("</peaks>")]
    documents = [
        (
            "limit of 10,000,000 points",
            mzxml_document([scan.replace(text, base64.b64encode(zlib_zeros(2000)).decode())]),
        ),
        ("limit of 5,000,000 points", mzxml_document([scan.replace('Count="1"', 'Count="999999999"')])),
        ("nested deeper", mzxml_document(["<scan>" * 100_000])),
        ("limit of 128 MiB", zipped_with_filler("<mzXML><scan><peaks>", b"A", 4000)),
    ]
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i AS Key, i AS Value FROM n"
    changes = [
        ("limit of 30,000,000 peaks", "UPDATE Frames SET NumPeaks = 2000000000"),
        ("limit of 100,000 scans", "UPDATE Frames SET NumScans = 2000000000"),
        ("no table GlobalMetadata", f"DROP TABLE GlobalMetadata; CREATE VIEW GlobalMetadata AS {endless}"),
    ]
    return [
        *((limit, save(folder, content, f"{i}.mzXML")) for i, (limit, content) in enumerate(documents)),
        *((limit, write_bruker(folder / f"{i}.d", frames, sql)) for i, (limit, sql) in enumerate(changes)),
        ("size does not match", write_bruker(folder / "z.d", frames, spoil=lambda _: np.zeros(1 << 22, "<u4"))),
    ]


CAPPED = """
import resource, sys
from osprey_gpu.errors import InputError
from osprey_gpu.spectra.reader import read_run
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        print("read", read_run(path).path)
    except InputError as error:
        print(error.cause)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
def test_bombs_meet_their_limits_under_a_cap_on_memory_and_time(tmp_path):
    cases = [(limit, save(tmp_path, content, f"{i}.mzML")) for i, (limit, content) in enumerate(bombs())]
    cases += other_bombs(tmp_path)
    paths = [path for _, path in cases]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True, env=environment)
    for (limit, _), message in zip(cases, output.splitlines(), strict=True):
        assert limit in message
