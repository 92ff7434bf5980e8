"""An output folder read back, whether osprey-gpu or skyline-prism wrote it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from osprey_gpu.errors import InputError
from osprey_gpu.quant import outputs
from osprey_gpu.quant.columns import SAMPLE_ID_SEPARATOR
from osprey_gpu.quant.provenance import Provenance, read_provenance
from osprey_gpu.quant.samples import Samples, describe_samples
from osprey_gpu.quant.tables import Quantities, read_quantities


@dataclass(frozen=True)
class FinishedRun:
    folder: Path
    provenance: Provenance

    @classmethod
    def open(cls, folder: Path) -> "FinishedRun":
        if not (folder / outputs.PROVENANCE).is_file():
            raise InputError(folder, f"is not the output of a finished `quant run`: it has no {outputs.PROVENANCE}")
        return cls(folder, read_provenance(folder / outputs.PROVENANCE))

    def corrected(self, level: str) -> Quantities:
        paths = [self.folder / f"corrected_{level}.{suffix}" for suffix in ("parquet", "csv", "tsv")]
        return read_quantities(next((path for path in paths if path.exists()), paths[0]), is_linear=True)

    def raw(self, level: str, like: Quantities) -> np.ndarray:
        """The log2 values before correction, for the rows and samples of `like`."""
        path = self.folder / outputs.RAW[level]
        try:
            return cells_of(read_quantities(path, is_linear=False), like.about[0].to_pylist(), like.samples)
        except KeyError as error:
            raise InputError(path, f"lacks {error}, which the corrected table has") from None

    def samples(self, ids: np.ndarray) -> Samples:
        found = []
        for sample_id in ids.tolist():
            name, _, document = sample_id.partition(SAMPLE_ID_SEPARATOR)
            found.append({"id": sample_id, "name": name, "document": document, "batch": document})
        sheet = self.folder / outputs.SAMPLES
        return describe_samples(found, [sheet] if sheet.exists() else [], self.provenance.settings)


def cells_of(quantities: Quantities, features: list[str], samples: np.ndarray) -> np.ndarray:
    row = {name: number for number, name in enumerate(quantities.about[0].to_pylist())}
    column = {name: number for number, name in enumerate(quantities.samples.tolist())}
    return quantities.log2[np.ix_([row[name] for name in features], [column[name] for name in samples.tolist()])]
