"""What FASTA files hold, and the size of their digest."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from osprey_gpu.arrays import look_up, starts_run
from osprey_gpu.chemistry.masses import RESIDUE_MASS
from osprey_gpu.fasta.catalogue import catalogue_of
from osprey_gpu.fasta.cleavage import cleave
from osprey_gpu.fasta.forms import Modifier
from osprey_gpu.fasta.headers import is_contaminant
from osprey_gpu.fasta.proteome import STOP, Proteome, read_proteome
from osprey_gpu.fasta.settings import DecoySettings, DigestSettings
from osprey_gpu.fasta.size import BYTES_PER_PRECURSOR, NO_PEPTIDES, estimate_size, why_too_large

_COUNTED_PRECURSORS = 5_000_000  # a larger digest is estimated, not built


def describe_fasta(
    paths: Sequence[Path], digest: DigestSettings, decoys: DecoySettings, threads: int = 1
) -> dict[str, Any]:
    proteome = read_proteome(paths, decoys.decoy_prefixes)
    description = _as_read(proteome) | _settings(digest)
    size = estimate_size(proteome, cleave(proteome.sequences.letters, digest), Modifier(digest), digest)
    reason = why_too_large(size, digest)
    if reason or size.precursors > _COUNTED_PRECURSORS:
        description |= {"estimated_peptides": size.peptides, "estimated_precursors": size.precursors}
    elif catalogue := catalogue_of(proteome, digest, decoys, threads):
        is_target = ~catalogue.is_decoy
        charges, counts = np.unique(catalogue.charge[is_target], return_counts=True)
        description |= {
            "peptides": int(starts_run(catalogue.family[is_target]).sum()),
            "modified_peptides": len(catalogue.peptides) // 2,
            "precursors": int(is_target.sum()),
            "charges": dict(zip(map(str, charges.tolist()), counts.tolist(), strict=True)),
            "content_hash": catalogue.content_hash,
        }
    else:
        reason = f"it {NO_PEPTIDES}"
    megabytes = round(size.precursors * BYTES_PER_PRECURSOR / 1e6)
    return description | {"catalogue_megabytes": megabytes, "searchable": reason is None, "reason": reason}


def _as_read(proteome: Proteome) -> dict[str, Any]:
    letters = proteome.sequences.letters
    stops = int(np.count_nonzero(letters == STOP))
    return {
        "kind": "proteins",
        "format": "FASTA",
        "proteins": len(proteome.headers),
        "genes": len({header.gene for header in proteome.headers} - {""}),
        "residues": len(letters) - stops,
        "unknown_residues": int(look_up(RESIDUE_MASS == 0, letters).sum()) - stops,
        "contaminants": sum(map(is_contaminant, proteome.headers)),
        "decoys_left_out": proteome.decoy_records,
        "repeats_left_out": proteome.repeated_records,
        "empty_left_out": proteome.empty_records,
    }


def _settings(digest: DigestSettings) -> dict[str, Any]:
    return {
        "enzyme": digest.enzyme_name,
        "specificity": digest.specificity if digest.specific_ends else "none",
        "missed_cleavages": digest.missed_cleavages if digest.specific_ends else None,
        "length_range": [digest.min_length, digest.max_length],
        "precursor_mz_range": [digest.min_precursor_mz, digest.max_precursor_mz],
        "fixed_mods": list(digest.fixed_mods),
        "variable_mods": list(digest.variable_mods),
    }
