"""Peptides from PSMs, and result tables with Percolator's columns."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.output.tables import write_text
from osprey_gpu.rescore.confidence import Confidence, estimate_confidence
from osprey_gpu.rescore.psms import key_codes

COLUMNS = ("PSMId", "score", "q-value", "posterior_error_prob", "peptide", "proteinIds")
_TEXT_COLUMNS = ("PSMId", "peptide", "proteinIds")  # guarded here: Percolator's readers expect no quoting
BLOCK_ROWS = 100_000


def peptide_confidence(psms: Confidence, peptides: pa.ChunkedArray, is_decoy: np.ndarray, method: str) -> Confidence:
    """Error rates among the best winning PSM of each modified peptide, whatever its charge and flanking residues."""
    rows = np.flatnonzero(psms.is_winner)
    sequences = pc.replace_substring_regex(peptides.take(rows), r"^.\.(.+)\..$", r"\1")
    best = best_of_groups(psms.scores[rows], 2 * key_codes(sequences) + is_decoy[rows])
    return estimate_confidence(psms.scores, is_decoy, rows[best], method)


def write_winners(path: Path, text: pa.Table, confidence: Confidence, wanted: np.ndarray) -> None:
    """Write the winners among the `wanted` rows, best first."""
    rows = np.flatnonzero(confidence.is_winner & wanted)
    rows = rows[np.argsort(-confidence.scores[rows], kind="stable")]
    blocks = np.split(rows, range(BLOCK_ROWS, len(rows), BLOCK_ROWS))
    write_text((_table(text, confidence, block) for block in blocks), path, verbatim=_TEXT_COLUMNS)


def _table(text: pa.Table, confidence: Confidence, rows: np.ndarray) -> pa.Table:
    psm_id, peptide, proteins = (_as_text(text[name].take(rows)) for name in ("id", "peptide", "proteins"))
    numbers = (column[rows] for column in (confidence.scores, confidence.q_values, confidence.peps))
    return pa.table([psm_id, *numbers, peptide, proteins], COLUMNS)


def _as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Keep a spreadsheet from taking a cell for a formula. The '-.' that marks a protein's start is left alone."""
    cells = pc.replace_substring_regex(cells, r"[\t\r\n]", " ")
    risky = pc.and_not(
        pc.match_substring_regex(cells, r'^\s*[=+\-@"]'),
        pc.match_substring_regex(cells, r"^-(\.+[A-Za-z\[(][\w\[\]().:+\-*#@ ]*)?$"),
    )
    cells = pc.if_else(risky, pc.binary_join_element_wise("'", cells, ""), cells)
    return pc.replace_substring_regex(cells, r";(\s*[=+@-])", r";'\1")  # some locales start a new cell at a semicolon
