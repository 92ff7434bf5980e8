"""Peptide-spectrum matches as the readers return them, and their decoy labels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError

log = logging.getLogger(__name__)

DECOY_PREFIXES = ("decoy_", "rev_", "reverse_", "xxx_")


@dataclass(frozen=True)
class Psms:
    """The matches of one file."""

    path: Path
    text: pa.Table  # id; peptide, with any flanking residues; proteins, joined by ';'
    is_decoy: np.ndarray
    spectrum: np.ndarray  # codes from 0; a spectrum's matches stay in one fold
    precursor: np.ndarray  # codes from 0: a spectrum with one precursor mass, whose matches compete
    features: np.ndarray
    feature_names: tuple[str, ...]
    default_direction: np.ndarray | None = None

    def with_features(self, names: Sequence[str]) -> "Psms":
        if tuple(names) == self.feature_names:
            return self
        # A name as it is written, or else in another letter case.
        place = {name.casefold(): column for column, name in enumerate(self.feature_names)}
        place |= {name: column for column, name in enumerate(self.feature_names)}
        if missing := [name for name in names if name not in place and name.casefold() not in place]:
            raise InputError(self.path, f"has no feature {', '.join(missing)}; it has {', '.join(self.feature_names)}")
        columns = [place[name if name in place else name.casefold()] for name in names]
        direction = None if self.default_direction is None else self.default_direction[columns]
        return replace(
            self, features=self.features[:, columns], feature_names=tuple(names), default_direction=direction
        )

    def with_decoys(self, prefixes: Sequence[str]) -> "Psms":
        """Label by `prefixes` if there are any. Otherwise keep the file's labels, or try the usual prefixes."""
        if self.is_decoy.any() and not prefixes:
            return self
        looked_for = [prefix.lower() for prefix in prefixes or DECOY_PREFIXES]
        proteins = pc.split_pattern(pc.utf8_lower(self.text["proteins"]), ";").combine_chunks()
        accessions = proteins.flatten()
        prefixed = np.any([np.asarray(pc.starts_with(accessions, prefix)) for prefix in looked_for], axis=0)
        owner = pc.list_parent_indices(proteins).to_numpy()
        is_decoy = np.bincount(owner[~prefixed], minlength=len(proteins)) == 0
        if not is_decoy.any():
            raise InputError(
                self.path,
                f"has no decoys among its {len(is_decoy):,} PSMs: {'' if prefixes else 'none is labelled as one, and '}"
                f"none has only proteins that start with {', '.join(prefixes or DECOY_PREFIXES)} (the first protein "
                f"is {accessions[0].as_py()!r}). Give the right --decoy-prefix, or search again with decoys",
            )
        if not prefixes:
            log.warning(
                "%s labels no PSM as a decoy; the %d whose proteins all start with %s are taken as decoys.",
                self.path,
                is_decoy.sum(),
                ", ".join(looked_for),
            )
        return replace(self, is_decoy=is_decoy)


def key_codes(*columns: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Number the distinct combinations of values from 0, in sorted order."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        rank = np.asarray(pc.rank(column, tiebreaker="dense")).astype(np.int64)
        codes = np.unique(codes * (len(codes) + 1) + rank, return_inverse=True)[1]
    return codes
