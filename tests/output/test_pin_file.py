import csv
from dataclasses import fields, replace

import numpy as np
from pyteomics import mass

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.output.pin import write_pin
from support.cli import write_rows

PEPTIDE = "Q[-17.02655]PC[+57.02146]M[+15.99491]LSDEFGK"


def test_a_pin_has_a_line_for_each_peak_and_pairs_share_a_scan_number(tmp_path):
    precursor = {"ModifiedPeptide": PEPTIDE, "Tr_recalibrated": 1, "ProteinID": "P0;P1"}
    ions = [
        {"PrecursorCharge": charge, "PrecursorMz": "", "FragmentMz": mass.fast_mass("LSDEFGK"[-n:], "y", 1)}
        for charge in (2, 3)
        for n in range(3, 8)
    ]
    write_rows(tmp_path / "library.tsv", [precursor | {"RelativeIntensity": 1} | each for each in ions])
    catalogue, _ = open_library(tmp_path / "library.tsv", LibrarySettings())
    entry = np.array([0, 0, 1, catalogue.decoy[0]], np.int32)
    features = np.random.default_rng(0).normal(size=(4, len(FEATURE_NAMES))).astype(np.float16)
    peaks = replace(Peaks(*[entry] * len(fields(Peaks))), features=features)
    write_pin(peaks, catalogue, "run", tmp_path / "run.pin")
    header, *rows = csv.reader((tmp_path / "run.pin").read_text().splitlines(), delimiter="\t")
    charges = [f"Charge{z}" for z in range(1, 6)]
    assert header == ["SpecId", "Label", "ScanNr", *charges, *FEATURE_NAMES, "Peptide", "Proteins"]
    assert len({row[0] for row in rows}) == 4
    assert [" ".join(row[1:6]) for row in rows] == ["1 1 0 1 0", "1 1 0 1 0", "1 2 0 0 1", "-1 1 0 1 0"]
    np.testing.assert_array_equal(np.array([row[8:-2] for row in rows], dtype=np.float32), features)
    assert rows[0][-2:] == [f"-.{PEPTIDE}.-", "P0;P1"]
    assert rows[3][-1] == "DECOY_P0;DECOY_P1"
