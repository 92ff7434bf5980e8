"""The size of a digest, from a sample of it, before any memory goes into building it."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.fasta.cleavage import CHUNK_PLACES, Cleavage
from osprey_gpu.fasta.digest import hash_rows, peptides_of_length, stretches
from osprey_gpu.fasta.forms import Modifier
from osprey_gpu.fasta.proteome import Proteome
from osprey_gpu.fasta.settings import DigestSettings

BYTES_PER_PRECURSOR = 85  # of a catalogue, with its decoy
NO_PEPTIDES = "yields no peptide within the digest's lengths, charges and m/z range"
_SAMPLED_STARTS = 20_000  # good to about 1%


@dataclass(frozen=True)
class DigestSize:
    peptides: int  # without regard to modifications
    precursors: int  # targets


def precursor_mz(masses: np.ndarray, charges: np.ndarray) -> np.ndarray:
    return masses / charges + PROTON


def charges_in_range(masses: np.ndarray, settings: DigestSettings) -> np.ndarray:
    """bool [peptide, index into settings.charges]"""
    mz = precursor_mz(masses[:, None], np.array(settings.charges))
    return (mz >= settings.min_precursor_mz) & (mz <= settings.max_precursor_mz)


def estimate_size(proteome: Proteome, cleavage: Cleavage, modifier: Modifier, settings: DigestSettings) -> DigestSize:
    """The sample is drawn by a peptide's first residues, so that one which many proteins share counts once."""
    one_in = len(cleavage.starts) // _SAMPLED_STARTS + 1

    def is_sampled(chunk: slice) -> np.ndarray:
        first_residues = stretches(proteome.sequences.letters, cleavage.starts[chunk], settings.min_length)
        return hash_rows(first_residues) % np.uint64(one_in) == 0

    sample = cleavage.only(np.concatenate(map_chunks(is_sampled, len(cleavage.starts), size=CHUNK_PLACES)))
    peptide_count, precursor_count = 0, 0.0
    for length in settings.lengths:
        peptides = peptides_of_length(proteome, sample, length, settings.met_excision)
        charges = charges_in_range(modifier.masses(modifier.with_fixed(peptides.letters)), settings).sum(axis=1)
        peptide_count += int(np.count_nonzero(charges))
        precursor_count += (charges * modifier.count_forms(peptides)).sum()
    return DigestSize(peptide_count * one_in, round(precursor_count * one_in))


def why_too_large(size: DigestSize, settings: DigestSettings) -> str | None:
    if size.precursors <= settings.max_precursors:
        return None
    cures = {
        f"lower --max-var-mods ({settings.max_variable_mods}) or give fewer --var-mod": (
            settings.variable_mods and settings.max_variable_mods
        ),
        "use --specificity full": settings.specificity != "full" and settings.enzyme != "unspecific",
        f"lower --missed-cleavages ({settings.missed_cleavages})": settings.missed_cleavages and settings.specific_ends,
        f"lower --max-length ({settings.max_length})": settings.max_length > settings.min_length,
        f"lower --max-charge ({settings.max_charge})": settings.max_charge > settings.min_charge,
        "search fewer proteins": True,
    }
    gigabytes = size.precursors * BYTES_PER_PRECURSOR / 1e9
    return (
        f"the digest would hold about {size.precursors:,} precursors, more than the limit of "
        f"{settings.max_precursors:,}: {', '.join(cure for cure, applies in cures.items() if applies)}, "
        f"or raise --max-precursors if there is memory for it ({gigabytes:,.1f} GB before the search starts)"
    )
