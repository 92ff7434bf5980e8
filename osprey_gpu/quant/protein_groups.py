"""Protein groups for a quantification: the search's parsimony, with the names and counts of skyline-prism's tables."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.fdr.proteins import ProteinGroups, group_proteins
from osprey_gpu.quant import fasta
from osprey_gpu.quant.blocks import owner_offsets
from osprey_gpu.quant.columns import Merged
from osprey_gpu.quant.database import fetch
from osprey_gpu.quant.settings import Ibaq, Parsimony
from osprey_gpu.results.rollup import prefer_unique

log = logging.getLogger(__name__)

PROTEIN_COLUMNS = {  # of protein_groups.csv, and their names in the tables of quantities
    "GroupID": "protein_group",
    "LeadingProtein": "leading_protein",
    "LeadingName": "leading_name",
    "LeadingUniProtID": "leading_uniprot_id",
    "LeadingGeneName": "leading_gene_name",
    "LeadingDescription": "leading_description",
}


@dataclass(frozen=True)
class Groups:
    table: pa.Table  # a row for each group, as in protein_groups.csv
    peptide: pa.Array  # per link, by group: the peptides that count for it under the shared-peptide mode
    group: np.ndarray  # per link


def infer_groups(database: Any, merged: Merged, settings: Parsimony) -> Groups:
    links = _links_in_fasta(database, merged, settings) if settings.fasta_path else _links_in_reports(database, merged)
    peptides = links["peptide"].combine_chunks().dictionary_encode()
    groups = group_proteins(_lists(peptides.indices.to_numpy(), len(peptides.dictionary), links["accession"]))
    order = np.argsort(groups.group, kind="stable")
    group, peptide = groups.group[order], peptides.dictionary.take(groups.peptide[order])
    unique, owned = groups.is_unique[order], groups.is_razor[order]
    leaders = pc.list_element(groups.accessions, 0)
    about = links.take(pc.index_in(leaders, links["accession"].combine_chunks()))
    kinds = {"UniquePeptides": unique, "RazorPeptides": owned & ~unique, "AllPeptides": owned}
    lists = {name: _lists(group[kept], len(groups), peptide.filter(kept)) for name, kept in kinds.items()}
    table = {
        "GroupID": pa.array([f"PG{number + 1:04d}" for number in range(len(groups))]),
        "LeadingProtein": leaders,
        "LeadingUniProtID": leaders,
        "LeadingGeneName": _or_na(about["gene"]),
        "LeadingName": about["name"],
        "LeadingDescription": _or_na(about["description"]),
        "MemberProteins": groups.names,
        "SubsumedProteins": _subsumed(database, groups, links, peptides.dictionary),
        "NPeptides": pc.list_value_length(lists["AllPeptides"]),
        "NUniquePeptides": groups.unique_peptide_counts,
        "NRazorPeptides": pc.list_value_length(lists["RazorPeptides"]),
        "NAllMappedPeptides": groups.peptide_counts,
    } | {name: pc.binary_join(members, ";") for name, members in lists.items()}
    modes = {"all_groups": np.ones_like(owned), "razor": owned, "unique_only": unique}
    modes["unique_first"] = prefer_unique(groups.peptide[order], group)
    counted = modes[settings.shared_peptide_handling]
    return Groups(pa.table(table), peptide.filter(counted), group[counted])


def protein_rows(groups: Groups, quantified: pa.Array, min_peptides: int) -> tuple[pa.Table, np.ndarray, np.ndarray]:
    """The groups that have a `quantified` peptide; and for each link, its row in `quantified` and its row in those."""
    row = pc.index_in(groups.peptide, quantified).fill_null(-1).to_numpy()
    kept, protein, sizes = np.unique(groups.group[row >= 0], return_inverse=True, return_counts=True)
    if not len(kept):
        raise OspreyError("no protein has a quantified peptide; see parsimony.shared_peptide_handling")
    listed = groups.table.take(kept)
    about = pa.table(
        {new: listed[old] for old, new in PROTEIN_COLUMNS.items()}
        | {"n_peptides": sizes, "n_unique_peptides": listed["NUniquePeptides"]}
        | {"low_confidence": sizes < max(min_peptides, 2)}
    )
    return about, row[row >= 0], protein


def theoretical_peptides(accessions: list[str], path: Path, settings: Ibaq) -> np.ndarray:
    """The size of each protein's digest; NaN for one that has none or is not in the FASTA, and so has no iBAQ."""
    entries = fasta.read_fasta(path)
    sequences = dict(zip(entries["accession"].to_pylist(), entries["sequence"].to_pylist(), strict=True))
    found = (sequences.get(name) or sequences.get([*name.split("|"), ""][1], "") for name in accessions)
    sizes = np.array([fasta.count_theoretical_peptides(sequence, settings) or np.nan for sequence in found])
    if np.isnan(sizes).all():
        raise InputError(path, f"has none of the proteins in the reports, such as {accessions[0]}")
    if absent := np.isnan(sizes).sum():
        log.warning("%d proteins have no iBAQ: they are not in %s or yield no peptides", absent, path.name)
    return sizes


def _links_in_reports(database: Any, merged: Merged) -> pa.Table:
    """peptide, accession, name, gene and description, by peptide. A protein without an accession goes by its name."""
    links = fetch(
        database,
        rf"""
        WITH listed AS (
            SELECT DISTINCT {merged.sql("peptide")} AS peptide, {merged.sql("protein")} AS accessions,
                {merged.sql("protein_name")} AS names, {merged.sql("gene")} AS genes,
                {merged.sql("description")} AS described FROM source
        ), split AS (
            SELECT peptide, described, trim(unnest(string_split(coalesce(accessions, names), ';'))) AS accession,
                trim(unnest(string_split(names, ';'))) AS label, trim(unnest(string_split(genes, ';'))) AS gene
            FROM listed
        )
        SELECT peptide, accession, gene,
            regexp_replace(coalesce(nullif(label, ''), accession), '^(sp|tr)\|[^|]+\|(\S+).*', '\2') AS name,
            coalesce(described, CASE WHEN label <> accession AND NOT contains(label, '|') THEN label END) AS description
        FROM split WHERE accession <> '' AND peptide IS NOT NULL ORDER BY ALL""",
    )
    if not len(links):
        raise OspreyError("the reports name no proteins: export 'Protein Accession', or set parsimony.fasta_path")
    return links


def _links_in_fasta(database: Any, merged: Merged, settings: Parsimony) -> pa.Table:
    assert settings.fasta_path
    query = f"SELECT DISTINCT {merged.sql('peptide')} FROM source WHERE {merged.sql('peptide')} IS NOT NULL ORDER BY 1"
    peptides, entries = fetch(database, query)[0].combine_chunks(), fasta.read_fasta(settings.fasta_path)
    sequences = entries["sequence"].to_pylist()
    peptide, protein = fasta.map_peptides(peptides, sequences, settings.enzyme, settings.enzyme_specificity)
    if not len(peptide):
        raise InputError(settings.fasta_path, f"yields none of the peptides in the reports with {settings.enzyme}")
    if absent := len(peptides) - len(np.unique(peptide)):
        log.warning("%d peptides have no protein in %s with %s", absent, settings.fasta_path.name, settings.enzyme)
    return entries.drop_columns("sequence").take(protein).append_column("peptide", peptides.take(peptide))


def _subsumed(database: Any, groups: ProteinGroups, links: pa.Table, peptides: pa.Array) -> pa.Array:
    """For each group, the proteins of no group whose peptides are all among its own."""
    left_out = links.filter(pc.invert(pc.is_in(links["accession"], groups.accessions.flatten())))
    database.register("left_out", left_out.group_by(["peptide", "accession"]).aggregate([]))
    database.register("grouped", pa.table({"peptide": peptides.take(groups.peptide), "number": groups.group}))
    found = fetch(
        database,
        """SELECT min(number) AS number, accession FROM (
            SELECT number, accession
            FROM (SELECT *, count(*) OVER (PARTITION BY accession) AS size FROM left_out) JOIN grouped USING (peptide)
            GROUP BY number, accession, size HAVING count(*) = size
        ) GROUP BY accession ORDER BY ALL""",
    )
    return pc.binary_join(_lists(found["number"].to_numpy(), len(groups), found["accession"]), ";")


def _lists(owner: np.ndarray, owners: int, values: pa.Array | pa.ChunkedArray) -> pa.ListArray:
    flat = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    return pa.ListArray.from_arrays(owner_offsets(owner, owners).astype(np.int32), flat)


def _or_na(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(pc.equal(text.fill_null(""), ""), "NA", text)
