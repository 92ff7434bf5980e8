import csv

import numpy as np

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.output.pin import write_pin
from support.output import FIRST_PEPTIDES, make_library


def test_a_pin_has_a_line_for_each_peak_and_pairs_share_a_scan_number(tmp_path):
    entry, blank = np.array([0, 0, 1, 4], np.int32), np.zeros(4)
    features = np.random.default_rng(0).normal(size=(4, len(FEATURE_NAMES))).astype(np.float16)
    write_pin(Peaks(entry, *[blank] * 5, features, blank, blank), make_library(2), "run", tmp_path / "run.pin")
    header, *rows = csv.reader((tmp_path / "run.pin").read_text().splitlines(), delimiter="\t")
    charges = [f"Charge{z}" for z in range(1, 6)]
    assert header == ["SpecId", "Label", "ScanNr", *charges, *FEATURE_NAMES, "Peptide", "Proteins"]
    assert len({row[0] for row in rows}) == 4
    assert [" ".join(row[1:6]) for row in rows] == ["1 1 0 1 0", "1 1 0 1 0", "1 2 0 0 1", "-1 1 0 1 0"]
    np.testing.assert_array_equal(np.array([row[8:-2] for row in rows], dtype=np.float32), features)
    assert rows[0][-2:] == [f"-.{FIRST_PEPTIDES[0]}.-", "P0;P1"]
    assert rows[3][-1] == "DECOY_P0;DECOY_P1"
