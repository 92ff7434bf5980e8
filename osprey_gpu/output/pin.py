"""A run's scored peaks as input for Percolator or mokapot, in Osprey's columns."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.output.tables import ROWS_AT_ONCE, write_text

CHARGE_COLUMNS = range(1, 6)
DECOY_PREFIX = "DECOY_"


def write_pin(peaks: Peaks, catalogue: Catalogue, run_name: str, path: Path) -> None:
    """A line for each peak, in order; SpecId ends with `_<row of peaks>`.

    These tools let lines with one ScanNr compete and keep them in one fold, so it numbers the target-decoy pair.
    """
    starts = range(0, max(len(peaks), 1), ROWS_AT_ONCE)
    tables = (_table(peaks.take(slice(start, start + ROWS_AT_ONCE)), catalogue, run_name, start) for start in starts)
    write_text(tables, path, verbatim=["Peptide"])


def _table(peaks: Peaks, catalogue: Catalogue, run_name: str, first_row: int) -> pa.Table:
    entry = peaks.entry
    sequence, charge = catalogue.modified_sequences(entry).cast(pa.string()), catalogue.charge[entry]
    numbers = (pa.array(values).cast(pa.string()) for values in (charge, first_row + np.arange(len(entry))))
    features = np.nan_to_num(peaks.features).T.astype(np.float32, order="C")
    return pa.table(
        {
            "SpecId": pc.binary_join_element_wise(run_name, sequence, *numbers, "_"),
            "Label": np.where(catalogue.is_decoy[entry], -1, 1),
            "ScanNr": catalogue.target[entry] + 1,
            **{f"Charge{z}": (charge == z).astype(np.int8) for z in CHARGE_COLUMNS},
            **dict(zip(FEATURE_NAMES, features, strict=True)),
            "Peptide": pc.binary_join_element_wise("-", sequence, "-", "."),
            "Proteins": _proteins(catalogue, entry),
        }
    )


def _proteins(catalogue: Catalogue, entry: np.ndarray) -> pa.Array:
    """Decoys that hold their target's accessions get a prefix, or protein inference would mix the two."""
    target = catalogue.target[entry]
    own, of_target = (catalogue.proteins(rows).cast(pa.string()) for rows in (entry, target))
    borrowed = pc.and_(pc.equal(own, of_target), pa.array(target != entry))
    own = pc.if_else(pc.equal(own, ""), "UNKNOWN", own)
    prefixed = pc.binary_join_element_wise(DECOY_PREFIX, pc.replace_substring(own, ";", f";{DECOY_PREFIX}"), "")
    return pc.if_else(borrowed, prefixed, own)
