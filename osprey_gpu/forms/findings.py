"""Replacing shortlisted precursors by other forms of them, which the search's catalogue need not hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from osprey_gpu.arrays import starts_run
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.forms import concatenate, form_hashes, mass_gains
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.experiment.second_pass import ReconciledRun


@dataclass(frozen=True)
class Forms:
    """A row for each new precursor."""

    peptides: Peptides
    parent: np.ndarray  # the row of the shortlist that gives it its charge, proteins and experiment-level confidence
    fragments: np.ndarray  # Fragments records
    common_rt: np.ndarray


@dataclass(frozen=True)
class Renumbering:
    """From the old entries to those of the new catalogue."""

    old_entry: np.ndarray  # the old shortlist's
    of_listed: np.ndarray  # the new entry of each of those; -1 if it was replaced
    of_form: np.ndarray  # the new entry of each row of the Forms

    def new_entries(self, old_entries: np.ndarray) -> np.ndarray:
        return self.of_listed[np.searchsorted(self.old_entry, old_entries)]


def with_forms(findings: Findings, is_replaced: np.ndarray, forms: Forms) -> tuple[Findings, Renumbering]:
    """The new catalogue holds only what is shortlisted. The runs are left for the caller to give."""
    old, shortlist, kept = findings.catalogue, findings.shortlist, np.flatnonzero(~is_replaced)
    parent = np.concatenate([kept, forms.parent])
    peptides = concatenate([old.peptides_of(shortlist.entry[kept]), forms.peptides])
    is_decoy, charge = old.is_decoy[shortlist.entry[parent]], old.charge[shortlist.entry[parent]]
    _, first_row, form = np.unique(form_hashes(peptides) + is_decoy, return_index=True, return_inverse=True)
    first_parent = np.full(len(parent), len(shortlist.entry))
    np.minimum.at(first_parent, form, parent)
    order = np.lexsort(
        (charge, first_row[form], first_parent[form])
    )  # the old order: targets first, and charges together

    parent, peptides, is_first_charge = parent[order], peptides.take(order), starts_run(form[order])
    source, entry = shortlist.entry[parent], np.arange(len(parent), dtype=np.int32)
    lists = old.protein_lists
    catalogue = Catalogue(
        peptide=np.cumsum(is_first_charge, dtype=np.int32) - 1,
        charge=charge[order],
        precursor_mz=old.precursor_mz[source] + mass_gains(old.peptides_of(source), peptides) / charge[order],
        is_decoy=is_decoy[order],
        target=entry,
        family=old.family[source],
        peptides=pack_peptides([peptides.take(np.flatnonzero(is_first_charge))]),
        protein_lists=replace(lists, of_peptide=lists.of_peptide[old.peptide[old.target[source[is_first_charge]]]]),
        content_hash="",
    )
    common_rt = np.concatenate([shortlist.common_rt[kept], forms.common_rt])[order]
    fragments = np.concatenate([shortlist.fragments[kept], forms.fragments])[order]
    shortlist = _taken(shortlist, parent, entry=entry, decoy=np.full(len(entry), -1), common_rt=common_rt)
    consensus = _taken(findings.consensus, np.searchsorted(findings.consensus.entry, source), entry=entry)

    new_entry, of_listed = np.argsort(order).astype(np.int32), np.full(len(is_replaced), -1, np.int32)
    of_listed[kept] = new_entry[: len(kept)]
    renamed = replace(
        findings,
        catalogue=catalogue,
        consensus=replace(consensus, common_rt=common_rt),
        shortlist=replace(shortlist, fragments=fragments),
        searched_entry=findings.searched_entry[parent],
        runs=(),
    )
    return renamed, Renumbering(findings.shortlist.entry, of_listed, new_entry[len(kept) :])


def next_tables(runs: Sequence[ReconciledRun], stage: str, keys: Sequence[str]) -> list[ReconciledRun]:
    """The runs, with their final tables in the files of this stage."""
    return [replace(run, stage=stage, final_key=key) for run, key in zip(runs, keys, strict=True)]


def _taken(table: Any, rows: np.ndarray, **given: np.ndarray) -> Any:
    """Those rows of a dataclass of columns."""
    columns = {name: column[rows] for name, column in vars(table).items() if isinstance(column, np.ndarray)}
    return replace(table, **columns | given)
