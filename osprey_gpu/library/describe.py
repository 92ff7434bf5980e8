"""What a library holds, and whether it can be searched."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.errors import InputError
from osprey_gpu.library.contents import Contents
from osprey_gpu.library.entries import mark_decoys
from osprey_gpu.library.formats import read_contents
from osprey_gpu.library.load import pack
from osprey_gpu.library.settings import LibrarySettings

_MAX_MODIFICATIONS = 20


def describe_library(path: str | Path, threads: int = 1) -> dict[str, Any]:
    """Counts as read, before any filter; then what a search with default settings would use, or why it cannot."""
    contents, settings = read_contents(Path(path), threads), LibrarySettings()
    description = _as_read(contents, settings)
    try:
        library = pack(contents, settings, threads)
    except InputError as error:
        return description | {"searchable": False, "reason": error.cause}
    return description | _as_searched(library) | {"searchable": True, "reason": None}


def _as_read(contents: Contents, settings: LibrarySettings) -> dict[str, Any]:
    spectra = contents.spectra
    key = spectra.text.dictionary_encode().indices.to_numpy().astype(np.int64) << 8 | spectra.charge.view(np.uint8)
    is_nameless = pc.binary_length(spectra.text).to_numpy() == 0  # small molecules
    key[is_nameless] = -1 - np.flatnonzero(is_nameless)
    mark_decoys(contents, settings.decoy_prefixes)
    description = {
        "kind": "library",
        "format": contents.source.format,
        "precursors": len(np.unique(key)),
        "fragments": contents.fragments_read,
        "decoy_precursors": len(np.unique(key[spectra.is_decoy])),
    }
    return description | ({"spectra": len(key)} if contents.source.is_measured else {})


def _as_searched(library: AssayTable) -> dict[str, Any]:
    targets = len(library) - int(library.is_decoy.sum())
    names = pc.unique(pc.list_flatten(pc.split_pattern(pc.unique(library.proteins), ";")))
    charges, counts = np.unique(library.charge[:targets], return_counts=True)
    texts = library.modified_sequence[:targets]
    modified = texts.filter(pc.match_substring(texts, "[")).to_pylist()
    shifts = Counter(shift for text in modified for shift in set(re.findall(r".\[.*?\]", text)))
    commonest = sorted(shifts.items(), key=lambda item: (-item[1], item[0]))[:_MAX_MODIFICATIONS]
    return {
        "searched_precursors": targets,
        "searched_fragments": int(np.count_nonzero(library.fragment_mz[:targets])),
        "peptides": int(library.peptide[targets - 1]) + 1,
        "proteins": len(names.filter(pc.not_equal(names, ""))),
        "charges": dict(zip(map(str, charges.tolist()), counts.tolist(), strict=True)),
        "modifications": dict(commonest),
        "precursor_mz_range": [round(float(end(library.precursor_mz)), 4) for end in (np.min, np.max)],
        "rt_range": [round(float(end(library.rt)), 4) for end in (np.min, np.max)],
        "content_hash": library.content_hash,
    }
