"""Scores files of format 1 find their library. The hashes are those that release 22c51c8 gave for these files."""

import pytest

from osprey_gpu.library.format_1 import release_entries
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from support import libraries as lib
from support.libraries import Precursor

TARGETS = [
    Precursor("AGDLFSWEK", 2, 11, "B"),
    Precursor("AGDLFSWEK", 3, 11, "C;B"),
    Precursor("AGDIFSWEK", 2, 12, "A"),
    Precursor("AEWSFLDGK", 2, 13, "D"),  # the reversal of those
    Precursor("AAAAAAAAK", 2, 14, "D"),  # has no decoy
    Precursor("M[+58.005480]EPS[+79.966331]IDC[+57.021464]GK", 2, 15, "E"),
    Precursor("HLVDEPQNLIK", 2, 16, "F", ions=[("y", n, 1, loss, n) for n in range(3, 10) for loss in ("", "NH3")]),
]
DECOYS = [
    Precursor("WESFLGDAK", 2, 11, "rev_B"),
    Precursor("WESFLGDAK", 3, 11, "rev_B"),
    Precursor("SWEFIDAGK", 2, 12, "rev_A"),
    Precursor("GDLFSWEAK", 2, 13, "rev_D"),
    Precursor("ILNQPEDVLHK", 2, 16, "rev_F"),
    Precursor("YYANQFGYR", 2, 17, "rev_G"),
]
CASES = {
    "reverse": (lib.write_table, {}, "7b7f5b83e8dce925907a8eba40ef7e29"),
    "shuffle": (
        lib.write_table,
        {"decoy_method": "shuffle", "enzyme": "gluc", "seed": 7},
        "1843526b2975c7d833c78664a300362d",
    ),
    "own": (lib.write_table, {"decoy_method": "from_library"}, "805a2850bbee44d3b63f26a66ee229a1"),
    "blib": (lib.write_blib, {"enzyme": "lysn"}, "a39c441b33c60e7f2cece2eec5f92fe2"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_hash_is_the_releases(tmp_path, case):
    write, settings, expected = CASES[case]
    assert release_entries(write(tmp_path / "library", TARGETS + DECOYS), LibrarySettings(**settings))[0] == expected


def test_each_entry_of_the_release_finds_its_precursor(tmp_path):
    path, settings = lib.write_table(tmp_path / "library", TARGETS + DECOYS), LibrarySettings()
    entries, (catalogue, _) = release_entries(path, settings)[1], open_library(path, settings)
    in_release = ["AEWSFLDGK", "AGDIFSWEK", "AGDLFSWEK", "AGDLFSWEK", "HLVDEPQNLIK", "MEPSIDCGK"]
    in_release += ["ALGDFSEWK", "AWIFDGSEK", "AWLFDGSEK", "AWLFDGSEK", "HILNQPEDVLK", "MGCDISPEK"]
    folded = [text.replace("I", "L") for text in catalogue.sequences(entries).to_pylist()]
    assert folded == [text.replace("I", "L") for text in in_release]
    assert catalogue.charge[entries].tolist() == [2, 2, 2, 3, 2, 2] * 2
    assert len(set(entries.tolist())) == len(catalogue) == 10


def test_a_decoy_that_left_with_its_target_has_no_entry(tmp_path):
    path = lib.write_table(tmp_path / "library", [TARGETS[0], TARGETS[2], DECOYS[0], DECOYS[2]])
    assert release_entries(path, LibrarySettings(decoy_method="from_library"))[1].tolist() == [0, 0, 1, -1]
