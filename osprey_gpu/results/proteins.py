"""The protein groups of an experiment, from the targets and decoys that are left after the second pass."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.fdr.proteins import ProteinGroups, group_proteins, picked_q_values
from osprey_gpu.fdr.qvalues import best_of_groups


@dataclass(frozen=True)
class Proteins:
    table: pa.Table  # as Results.protein_groups
    q: np.ndarray  # of each target's best group
    names: pa.Array  # of each target's groups


def infer_proteins(entry: np.ndarray, score: np.ndarray, catalogue: Catalogue, config: Config) -> Proteins:
    """`entry` holds targets and decoys; `q` and `names` follow its targets."""

    def groups_of(rows: np.ndarray) -> tuple[ProteinGroups, np.ndarray, np.ndarray]:
        best = rows[best_of_groups(score[rows], catalogue.peptide[entry[rows]])]
        groups = group_proteins(catalogue.proteins(catalogue.target[entry[best]]), config.shared_peptides)
        return groups, groups.scores(score[best]), entry[best]

    is_decoy = catalogue.is_decoy[entry]
    targets, target_scores, peptides = groups_of(np.flatnonzero(~is_decoy))
    decoys, decoy_scores, _ = groups_of(np.flatnonzero(is_decoy))
    q = picked_q_values(targets, target_scores, decoys, decoy_scores)
    table = pa.table(
        {
            "group": targets.names,
            "accessions": targets.names,
            "genes": _genes(targets, catalogue.proteins(peptides), catalogue.genes(peptides)),
            "peptides": targets.peptide_counts,
            "unique_peptides": targets.unique_peptide_counts,
            "score": target_scores,
            "q_value": q,
            "passes": q <= config.protein_fdr,
        }
    )
    peptide = np.searchsorted(catalogue.peptide[peptides], catalogue.peptide[entry[~is_decoy]])
    return Proteins(table, targets.lowest_by_peptide(q)[peptide], targets.names_by_peptide().take(peptide))


def _genes(groups: ProteinGroups, proteins: pa.Array, genes: pa.Array) -> pa.Array:
    """The genes of each group. A list names its proteins' genes if it has one of either, or as many of each."""
    gene_of: dict[str, str] = {}
    rows = pc.unique(pc.binary_join_element_wise(proteins.cast(pa.string()), genes.cast(pa.string()), "\n"))
    for row in rows.drop_null().to_pylist():
        protein_text, _, gene_text = row.partition("\n")
        accessions, names = protein_text.split(";"), gene_text.split(";")
        if len(accessions) == 1:
            gene_of[protein_text] = gene_text
        elif len(names) in (1, len(accessions)):
            for accession, name in zip(accessions, names * len(accessions), strict=False):
                gene_of.setdefault(accession, name)
    named = (dict.fromkeys(filter(None, map(gene_of.get, group))) for group in groups.accessions.to_pylist())
    return pa.array([";".join(names) for names in named], pa.string())
