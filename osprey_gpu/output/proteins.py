"""The protein table, in Osprey's columns."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.output.tables import write_table
from osprey_gpu.results.tables import Results


def write_proteins(results: Results, path: Path) -> None:
    """CSV, TSV or Parquet, by the extension."""
    write_table([protein_table(results)], path)


def protein_table(results: Results) -> pa.Table:
    """The groups that pass the protein FDR, best first. Their peptides are those of the reported precursors."""
    groups = results.protein_groups.sort_by([("q_value", "ascending"), ("score", "descending"), ("group", "ascending")])
    group, peptide, sequences = _links(results, groups["group"])
    is_unique = np.bincount(peptide)[peptide] == 1
    counts, lists = {}, {}
    for kind, chosen in (("unique", is_unique), ("shared", ~is_unique)):
        offsets = np.searchsorted(group[chosen], np.arange(len(groups) + 1)).astype(np.int32)
        counts[f"n_{kind}_peptides"] = np.diff(offsets)
        lists[f"{kind}_peptides"] = pc.binary_join(
            pa.ListArray.from_arrays(offsets, sequences.take(peptide[chosen])), ";"
        )
    columns = {
        "protein_group": groups["group"],
        "protein_accessions": groups["accessions"],
        "gene_names": groups["genes"],
        "protein_qvalue": groups["q_value"],
        "best_peptide_score": groups["score"].cast(pa.float32()),
    }
    return pa.table(columns | counts | lists).filter(groups["passes"])


def _links(results: Results, names: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Each distinct (group, peptide), sorted, and the peptides' modified sequences in alphabetical order."""
    of_precursor = results.assays.modified_sequence.take(results.precursors.entry).cast(pa.string())
    sequences = of_precursor.unique().sort()
    # A name may itself hold several accessions, but no two groups start with the same one.
    leaders = pc.list_element(pc.split_pattern(names.cast(pa.string()), ";"), 0)
    named = pc.split_pattern(results.precursors.protein_groups.cast(pa.string()), ";")
    group = pc.index_in(named.flatten(), value_set=leaders).fill_null(-1).to_numpy().astype(np.int64)
    peptide = pc.index_in(of_precursor, value_set=sequences).take(pc.list_parent_indices(named)).to_numpy()
    stride = max(len(sequences), 1)
    keys = np.sort((group * stride + peptide)[group >= 0])
    group, peptide = np.divmod(keys[np.diff(keys, prepend=-1) != 0], stride)
    return group, peptide, sequences
