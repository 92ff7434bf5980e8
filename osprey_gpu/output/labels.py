"""The names of the reported precursors, as DIA-NN spells them, for the tables that other tools read."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.chemistry.modifications import SAME_MASS_DA, terminal_part, unimod_id
from osprey_gpu.results.measurements import Measurements
from osprey_gpu.results.rollup import prefer_unique

_SHIFT = re.compile(r"([A-Z])\[([+-][\d.]+)\]")


@dataclass(frozen=True)
class Labels:
    """A row for each of Results.precursors."""

    table: pa.Table  # Protein.Group, Protein.Ids, Genes, Proteotypic, the sequences, Precursor.Charge and Precursor.Id
    group: np.ndarray  # the one protein group that it is listed under, into Results.protein_groups; -1 without
    counts_for_group: np.ndarray  # false for a shared peptide, unless the group has no others


def label_precursors(measurements: Measurements) -> Labels:
    results = measurements.results
    assays, entry = results.assays, results.precursors.entry
    group, counts = _one_group_each(measurements)
    listed = pa.array(group, mask=group < 0)
    accessions = assays.proteins.take(entry).cast(pa.string())
    modified = unimod_sequences(assays.modified_sequence.take(entry))
    charge = pa.array(assays.charge[entry].astype(np.int32))
    table = {
        "Protein.Group": results.protein_groups["group"].take(listed).cast(pa.string()).fill_null(""),
        "Protein.Ids": accessions,
        "Genes": results.protein_groups["genes"].take(listed).cast(pa.string()).fill_null(""),
        "Proteotypic": pc.match_substring_regex(accessions, "^[^;]+$").cast(pa.int32()),
        "Stripped.Sequence": assays.sequence.take(entry).cast(pa.string()),
        "Modified.Sequence": modified,
        "Precursor.Charge": charge,
        "Precursor.Id": pc.binary_join_element_wise(modified, charge.cast(pa.string()), ""),
    }
    return Labels(pa.table(table).combine_chunks(), group, counts)


def unimod_sequences(sequences: pa.Array) -> pa.Array:
    """`A[+42.01057]PEPC[+57.02146]K` as `(UniMod:1)APEPC(UniMod:4)K`. A shift that Unimod lacks keeps its mass."""

    def respell(found: re.Match[str]) -> str:
        return _modified_residue(found[1], float(found[2]), found.start() == 0)

    distinct = sequences.cast(pa.string()).dictionary_encode()
    spelled = [_SHIFT.sub(respell, text) for text in distinct.dictionary.to_pylist()]
    return pa.array(spelled, pa.string()).take(distinct.indices)


@cache
def _modified_residue(residue: str, mass: float, is_first: bool) -> str:
    def bracket(site: str, part: float) -> str:
        if abs(part) < SAME_MASS_DA:
            return ""
        accession = unimod_id(site, part)
        return f"(UniMod:{accession})" if accession else f"({part:+.5f})"

    terminal = terminal_part(mass, residue, "n") if is_first else 0.0
    return bracket("n", terminal) + residue + bracket(residue, mass - terminal)


def _one_group_each(measurements: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """Of a shared precursor's groups: one that depends on it, else the one with the most precursors."""
    precursor, group = measurements.link_precursor, measurements.link_group
    counts = prefer_unique(precursor, group)
    best_first = np.lexsort((-np.bincount(group)[group], ~counts))
    best = best_first[np.unique(precursor[best_first], return_index=True)[1]]
    precursors = len(measurements.results.precursors.entry)
    chosen, chosen_counts = np.full(precursors, -1), np.zeros(precursors, bool)
    chosen[precursor[best]], chosen_counts[precursor[best]] = group[best], counts[best]
    return chosen, chosen_counts
