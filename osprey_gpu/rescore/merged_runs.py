"""Runs that were merged into one PIN with no column to name them, so that their scan numbers repeat.

Taken for one spectrum, the PSMs of a scan number would compete, and all but one run would lose its match.
"""

import logging
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.rescore.psms import key_codes

log = logging.getLogger(__name__)

# PSM ids that begin with the run's name.
_ID_PATTERNS = (
    r"^(?P<run>.+)_SII_\d+_\d+_(?P<scan>\d+)_\d+_\d+$",  # MS-GF+
    r"^(?P<run>.+)\.(?P<scan>\d+)\.\d+\.\d+(?:_\d+)?$",  # MSFragger: first scan, last scan, charge, rank
    r"^(?P<run>.+)_(?P<scan>\d+)_\d+_\d+$",  # Comet, Crux, SEQUEST: scan, charge, rank
    r"^(?P<run>.+)[_.:](?:scan=)?(?P<scan>\d+)$",
)
_MIN_SHARE_WITH_DECOYS = 0.9  # of the PSMs, in runs that have targets and decoys both
_MIN_RISING_SHARE = 0.95  # of the steps from row to row, in a file that is in the order of its scans
_MAX_REPEATED_SHARE = 0.05  # of the scan numbers


def runs_within(path: Path, ids: pa.ChunkedArray, scans: pa.ChunkedArray, is_decoy: np.ndarray) -> list[pa.Array]:
    """A column that names each PSM's run, if the ids name several; or else no column."""
    runs = _runs_in_ids(ids, scans)
    if runs is not None and runs.max() > 0 and _have_both_labels(runs, is_decoy):
        message = "%s has no FileName column, and its ids name %d runs: each is taken to have its own ScanNr."
        log.warning(message, path, runs.max() + 1)
        return [pa.array(runs)]
    if _scans_start_over(scans.filter(~is_decoy)):
        log.warning(
            "%s: ScanNr starts over, and PSMs with one number compete as if of one spectrum. If the file holds "
            "several runs or fractions, add a FileName column, or give each as a file of its own.",
            path,
        )
    return []


def _runs_in_ids(ids: pa.ChunkedArray, scans: pa.ChunkedArray) -> np.ndarray | None:
    for pattern in _ID_PATTERNS:
        parts = pc.extract_regex(ids, pattern)
        if parts.null_count:
            continue
        numbers = (pc.utf8_ltrim(column, "0") for column in (pc.struct_field(parts, "scan"), scans))
        if pc.all(pc.equal(*numbers)).as_py():
            # Separate searches of one run differ by these words, and still have to compete.
            return key_codes(
                pc.replace_substring_regex(pc.struct_field(parts, "run"), "(?i)[_.-]?(target|decoy)s?[_.-]?", "")
            )
    return None


def _have_both_labels(runs: np.ndarray, is_decoy: np.ndarray) -> bool:
    decoys, psms = np.bincount(runs, is_decoy), np.bincount(runs)
    return bool(psms[(decoys > 0) & (decoys < psms)].sum() >= _MIN_SHARE_WITH_DECOYS * len(runs))


def _scans_start_over(scans: pa.ChunkedArray) -> bool:
    """Whether the scan numbers rise in several stretches that share numbers."""
    try:
        numbers = scans.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return False
    steps = np.diff(numbers)
    if not steps.any() or np.mean(steps[steps != 0] > 0) < _MIN_RISING_SHARE:
        return False
    visits = np.unique(numbers[np.append(True, steps != 0)], return_counts=True)[1]
    return bool(np.mean(visits > 1) > _MAX_REPEATED_SHARE)
