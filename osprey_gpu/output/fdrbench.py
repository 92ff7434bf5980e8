"""Input for FDRBench (Noble-Lab/FDRBench), in Osprey's columns: every scored target, whether it passes or not."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.entrapment.catalogue import real_targets
from osprey_gpu.output.tables import repeated, write_text

MAX_PROTEIN_CHARACTERS = 4000  # FDRBench's parser stops at a cell of 4096


@dataclass(frozen=True)
class Ranking:
    """Scored library entries of the experiment, or of one run. Decoys may be among them."""

    entry: np.ndarray
    score: np.ndarray  # higher is better
    q_value: np.ndarray
    run: str | None = None  # gives the file a `run` column


def write_fdrbench(rankings: Iterable[Ranking], catalogue: Catalogue, path: Path, by_peptide: bool = False) -> None:
    """Give one ranking without a run, or one for each run. `by_peptide` keeps only each peptide's best charge."""
    write_text((_table(ranking, catalogue, by_peptide) for ranking in rankings), path)


def write_protein_fdrbench(protein_groups: pa.Table, path: Path) -> None:
    """The protein-level file, from `Results.protein_groups`."""
    groups = protein_groups.sort_by([("score", "descending")])
    table = pa.table(
        {"protein": _shortened(groups["accessions"]), "q_value": groups["q_value"], "score": groups["score"]}
    )
    write_text([table], path)


def _table(ranking: Ranking, catalogue: Catalogue, by_peptide: bool) -> pa.Table:
    rows = np.lexsort((ranking.entry, -ranking.score))
    rows = rows[ranking.entry[rows] < real_targets(catalogue)]
    if by_peptide:
        rows = rows[np.sort(np.unique(catalogue.peptide[ranking.entry[rows]], return_index=True)[1])]
    entry = ranking.entry[rows]
    table = pa.table(
        {
            "peptide": catalogue.sequences(entry),
            "mod_peptide": catalogue.modified_sequences(entry),
            "charge": catalogue.charge[entry],
            "q_value": ranking.q_value[rows],
            "score": ranking.score[rows],
            "protein": _shortened(catalogue.proteins(entry)),
        }
    )
    return table if ranking.run is None else table.append_column("run", repeated(ranking.run, len(rows)))


def _shortened(accessions: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Over-long lists end with their last whole accession that fits, and ';...'."""
    too_long = pc.greater(pc.utf8_length(accessions), MAX_PROTEIN_CHARACTERS)
    if not pc.any(too_long).as_py():
        return accessions
    start = pc.utf8_slice_codeunits(accessions, 0, MAX_PROTEIN_CHARACTERS)
    return pc.if_else(too_long, pc.replace_substring_regex(start, ";[^;]*$", ";..."), accessions)
