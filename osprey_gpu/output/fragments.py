"""Names of library fragments."""

import numpy as np
import pyarrow as pa

from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.output.tables import coded


def fragment_names(assays: AssayTable, entry: np.ndarray, slot: np.ndarray) -> pa.Array:
    """Ion names without their charge, as Skyline has them: y7, b4 -H2O. An ion without annotation is named by m/z."""
    kind, number, loss = (
        matrix[entry, slot].astype(np.int64)
        for matrix in (assays.fragment_type, assays.fragment_number, assays.fragment_loss)
    )
    milli_mz = np.rint(assays.fragment_mz[entry, slot] * 1e3).astype(np.int64)
    codes = pa.array(
        np.where((kind > 0) & (number > 0), loss << 16 | number << 8 | kind, -milli_mz)
    ).dictionary_encode()
    return coded(codes.indices.to_numpy(), [_name(code, assays.loss_names) for code in codes.dictionary.to_pylist()])


def _name(code: int, loss_names: tuple[str, ...]) -> str:
    if code <= 0:
        return f"m/z {-code / 1e3:.3f}"
    ion, loss = f"{chr(code & 255)}{code >> 8 & 255}", loss_names[code >> 16]
    return f"{ion} -{loss}" if loss else ion
