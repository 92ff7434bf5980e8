"""Running the predictor's kernels on a few peptides."""

import numpy as np
import pyarrow as pa

from osprey_gpu import compiled
from osprey_gpu.backend.host import native_backend, numpy_backend
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.chemistry.notation import parse_sequences
from osprey_gpu.kernels.layout import KERNELS, TYPES
from osprey_gpu.predict import built_in


def peptides_of(sequences):
    notation = parse_sequences(pa.array(sequences))
    return notation.peptides(np.array([shift.mass for shift in notation.shifts]))


def random_sequences(count, rng):
    letters = list("AAADDEEEFGGHIILLLMNPPQSSTTVVWY")
    return ["".join(rng.choice(letters, rng.integers(7, 18))) + rng.choice(["K", "R"]) for _ in range(count)]


def predict(kernel, peptides, charge=2, fold=0, predictor=None, backend=None, chosen=None, mz_range=(200.0, 1800.0)):
    backend = backend or (native_backend(1) if compiled.instruction_sets() else numpy_backend(1))
    packed = pack_peptides([peptides])
    entries = np.zeros(len(peptides), TYPES["Entry"])
    entries["peptide"], entries["charge"], entries["fold"] = np.arange(len(peptides)), charge, fold
    entries["precursor_mz"] = peptides.masses() / charge + PROTON
    chosen = np.array(range(len(peptides)) if chosen is None else chosen, np.int32)
    values = {"chosen": chosen, "entries": entries, "offsets": packed.offsets, "codes": packed.codes}
    values |= {"alphabet": packed.kernel_alphabet(), "low_mz": mz_range[0], "high_mz": mz_range[1]}
    values |= (predictor or built_in()).kernel_values(packed.alphabet)
    values = {name: backend.upload(each) if isinstance(each, np.ndarray) else each for name, each in values.items()}
    queue, output = backend.open_queue(), KERNELS[kernel][-1]
    values[output.name] = queue.buffer(output.name, len(chosen), output.dtype)
    queue.launch(kernel, len(chosen), values)
    return queue.fetch(values[output.name]).copy()
