"""A library file in, a packed library with decoys out."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import xxhash

from osprey_gpu.library.packed import MAX_FRAGMENTS, Library
from osprey_gpu.library.settings import LibrarySettings


def load_library(path: str | Path, settings: LibrarySettings, threads: int = 1) -> Library:
    """Read a DIA-NN table whose only modification is carbamidomethyl, and add reversed decoys."""
    from pyteomics.mass import std_aa_mass

    table = pyarrow.csv.read_csv(path, parse_options=pyarrow.csv.ParseOptions(delimiter="\t"))
    forms = table["ModifiedPeptide"].combine_chunks().dictionary_encode()
    key = pc.rank(forms.dictionary).to_numpy().astype(np.int64)[forms.indices] * 128
    _, first, owner = np.unique(key + table["PrecursorCharge"].to_numpy(), return_index=True, return_inverse=True)
    order = np.lexsort((-table["RelativeIntensity"].to_numpy(), owner))
    rank = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    order, rank = order[rank < MAX_FRAGMENTS], rank[rank < MAX_FRAGMENTS]

    def matrix(values: np.ndarray, dtype: type) -> np.ndarray:
        out: np.ndarray = np.zeros((len(first), MAX_FRAGMENTS), dtype)
        out[owner[order], rank] = values[order]
        return out

    mz, intensity = (matrix(table[n].to_numpy(), np.float32) for n in ("FragmentMz", "RelativeIntensity"))
    number, charge = (matrix(table[n].to_numpy(), np.uint8) for n in ("FragmentNumber", "FragmentCharge"))
    kind = matrix(np.where(pc.equal(table["FragmentType"], "y").to_numpy(), ord("y"), ord("b")), np.uint8)
    rows = table.take(first).combine_chunks()
    targets = rows["StrippedPeptide"].to_pylist()
    decoys = [s[-2::-1] + s[-1] for s in targets]
    known = {s.replace("I", "L") for s in targets}
    kept = np.flatnonzero([s.replace("I", "L") not in known for s in decoys])
    masses = np.zeros(256)
    masses[[ord(r) for r in std_aa_mass]] = list(std_aa_mass.values())
    masses[ord("C")] += 57.021464

    def ladder(sequences: list[str]) -> np.ndarray:
        return masses[np.array(sequences, "S").view(np.uint8).reshape(len(sequences), -1)].cumsum(axis=1)

    length = np.array([len(s) for s in targets])[:, None]
    cut = np.where(kind == ord("y"), length - number, number) - 1
    shift = np.take_along_axis(ladder(decoys) - ladder(targets), cut, axis=1) * np.where(kind == ord("y"), -1, 1)
    decoy_mz = np.where(mz > 0, mz + shift / np.maximum(charge, 1), 0).astype(np.float32)
    target = np.concatenate([np.arange(len(first)), kept]).astype(np.int32)
    sequence = targets + [decoys[i] for i in kept]
    modified = pa.array([re.sub("C", "C[+57.02146]", s) for s in sequence])
    return Library(
        sequence=pa.array(sequence),
        modified_sequence=modified,
        proteins=rows["ProteinID"].take(target).combine_chunks(),
        genes=rows["Genes"].take(target).combine_chunks(),
        charge=rows["PrecursorCharge"].to_numpy().astype(np.int8)[target],
        precursor_mz=rows["PrecursorMz"].to_numpy()[target],
        rt=rows["Tr_recalibrated"].to_numpy().astype(np.float32)[target],
        is_decoy=np.arange(len(target)) >= len(first),
        target=target,
        peptide=modified.dictionary_encode().indices.to_numpy(),
        family=np.array([xxhash.xxh32_intdigest(s.replace("I", "L").encode()) for s in targets], np.uint32)[target],
        fragment_mz=np.concatenate([mz, decoy_mz[kept]]),
        fragment_intensity=(intensity / intensity[:, :1])[target],
        fragment_type=kind[target],
        fragment_number=number[target],
        fragment_charge=charge[target],
        fragment_loss=np.zeros_like(kind)[target],
        loss_names=("",),
        content_hash=xxhash.xxh3_128_hexdigest(mz.tobytes()),
    )
