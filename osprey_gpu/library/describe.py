"""What a library holds, and whether it can be searched."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.chemistry.peptides import SHIFT_DA
from osprey_gpu.errors import InputError
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.library.cataloguing import make_catalogue
from osprey_gpu.library.contents import Contents
from osprey_gpu.library.decoys import with_new_decoys
from osprey_gpu.library.entries import make_entries
from osprey_gpu.library.formats import read_contents
from osprey_gpu.library.settings import LibrarySettings

_MAX_MODIFICATIONS = 20


def describe_library(path: str | Path, threads: int = 1) -> dict[str, Any]:
    """Counts as read, before any filter; then what a search with default settings would use, or why it cannot."""
    path, settings = Path(path), LibrarySettings()
    contents = read_contents(path, settings.decoy_prefixes, threads)
    description = _as_read(contents)
    try:
        targets = make_entries(contents, keep_decoys=False, threads=threads)
        catalogue, assays, _ = make_catalogue(with_new_decoys(path, targets, settings, threads))
    except InputError as error:
        return description | {"searchable": False, "reason": error.cause}
    return description | _as_searched(catalogue, assays) | {"searchable": True, "reason": None}


def _as_read(contents: Contents) -> dict[str, Any]:
    spectra = contents.spectra
    key = spectra.text.dictionary_encode().indices.to_numpy().astype(np.int64) << 8 | spectra.charge.view(np.uint8)
    key = key << 1 | contents.has_decoy_text
    is_nameless = pc.binary_length(spectra.text).to_numpy() == 0  # small molecules
    key[is_nameless] = -1 - np.flatnonzero(is_nameless)
    description = {
        "kind": "library",
        "format": contents.source.format,
        "precursors": len(np.unique(key)),
        "fragments": contents.peaks_read,
        "decoy_precursors": len(np.unique(key[spectra.is_decoy])),
    }
    return description | ({"spectra": len(key)} if contents.source.is_measured else {})


def _as_searched(catalogue: Catalogue, assays: LibraryAssays) -> dict[str, Any]:
    targets = np.flatnonzero(~catalogue.is_decoy)
    names = pc.unique(pc.list_flatten(pc.split_pattern(catalogue.protein_lists.accessions, ";")))
    charges, counts = np.unique(catalogue.charge[targets], return_counts=True)
    as_stored = targets[np.argsort(assays.record[targets])]
    fragments = map_chunks(lambda chunk: np.count_nonzero(assays.fragments(as_stored[chunk])["mz"]), len(targets))
    modifications = sum(map_chunks(lambda chunk: _modifications(catalogue, targets[chunk]), len(targets)), Counter())
    commonest = sorted(modifications.items(), key=lambda item: (-item[1], item[0]))[:_MAX_MODIFICATIONS]
    mobility = assays.mobility[assays.mobility > 0]
    return {
        "searched_precursors": len(targets),
        "searched_fragments": int(sum(fragments)),
        "peptides": int(catalogue.peptide[targets[-1]]) + 1,
        "proteins": len(names.filter(pc.not_equal(names, ""))),
        "charges": dict(zip(map(str, charges.tolist()), counts.tolist(), strict=True)),
        "modifications": dict(commonest),
        "precursor_mz_range": _range(catalogue.precursor_mz),
        "rt_range": _range(assays.rt),
        **({"mobility_range": _range(mobility)} if len(mobility) else {}),
        "content_hash": catalogue.content_hash,
    }


def _modifications(catalogue: Catalogue, entries: np.ndarray) -> Counter[str]:
    """How many of the entries have each modified residue."""
    peptides = catalogue.peptides_of(entries)
    sites = np.flatnonzero(peptides.shift)
    owner = np.searchsorted(peptides.offsets, sites, "right")
    carried = np.unique(np.column_stack([owner, peptides.residues[sites], peptides.shift[sites]]), axis=0)
    kinds, counts = np.unique(carried[:, 1:], axis=0, return_counts=True)
    labels = [f"{chr(letter)}[{shift * SHIFT_DA:+.5f}]" for letter, shift in kinds.tolist()]
    return Counter(dict(zip(labels, counts.tolist(), strict=True)))


def _range(values: np.ndarray) -> list[float]:
    return [round(float(values.min()), 4), round(float(values.max()), 4)]
