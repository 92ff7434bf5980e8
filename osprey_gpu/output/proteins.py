"""The protein table: Osprey's columns, then a quantity for each sample."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.output.tables import write_table
from osprey_gpu.results.measurements import group_links
from osprey_gpu.results.quantities import SampleQuantities, quantify_results
from osprey_gpu.results.tables import Results


def write_proteins(results: Results, path: Path, quantities: SampleQuantities | None = None) -> None:
    """CSV, TSV or Parquet, by the extension."""
    write_table([protein_table(results, quantities)], path)


def protein_table(results: Results, quantities: SampleQuantities | None = None) -> pa.Table:
    """The groups that pass the protein FDR, best first. Their peptides are those of the reported precursors."""
    best_first = [("q_value", "ascending"), ("score", "descending"), ("group", "ascending")]
    order = pc.sort_indices(results.protein_groups, best_first).to_numpy()
    groups = results.protein_groups.take(order)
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
    quantities = quantities or quantify_results(results)
    amounts = {
        f"quantity_{name}": pa.array(np.exp2(log2[order]), from_pandas=True)
        for name, log2 in zip(quantities.design.names, quantities.proteins.T, strict=True)
    }
    described = {"description": groups["description"]} if "description" in groups.column_names else {}
    return pa.table(columns | counts | lists | described | amounts).filter(groups["passes"])


def _links(results: Results, names: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Each distinct (group, peptide), sorted, and the peptides' modified sequences in alphabetical order."""
    of_precursor = results.assays.modified_sequence.take(results.precursors.entry).cast(pa.string())
    distinct = of_precursor.dictionary_encode()
    alphabetical = pc.sort_indices(distinct.dictionary).to_numpy()
    sequences = distinct.dictionary.take(alphabetical)
    precursor, group = group_links(results, names)
    peptide = np.argsort(alphabetical)[distinct.indices.to_numpy()[precursor]]
    stride = max(len(sequences), 1)
    keys = np.sort(group * stride + peptide)
    group, peptide = np.divmod(keys[np.diff(keys, prepend=-1) != 0], stride)
    return group, peptide, sequences
