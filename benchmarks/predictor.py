"""CPU time of the predictor: microseconds an entry for each kernel and backend, and seconds for tuning.

python benchmarks/predictor.py
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.arrays import offsets_of
from osprey_gpu.backend.host import native_backend, numpy_backend
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.kernels.layout import KERNELS, TYPES
from osprey_gpu.predict import built_in, tune_fragments, tune_mobilities, tune_times

ENTRIES = 15_000
LENGTHS = (7, 25)  # 16 residues on average, as in a tryptic digest


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    rng = np.random.default_rng(0)
    offsets = offsets_of(rng.integers(*LENGTHS, ENTRIES, endpoint=True))
    residues = rng.choice(np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8), offsets[-1])
    peptides = Peptides(offsets, residues, np.zeros(len(residues), np.int32), *np.zeros((2, ENTRIES), np.int32))
    charge, fold = rng.integers(2, 4, ENTRIES), rng.integers(0, 3, ENTRIES)
    spectra = rng.random((ENTRIES, 4, LENGTHS[1] - 1), np.float32)

    # Tuned on a few first, so that the kernels switch between folds as they do in a search.
    few = slice(0, 150)
    predictor = tune_fragments(built_in(), peptides[few], charge[few], fold[few], spectra[few], 0, native_backend(1))
    predictor = tune_times(predictor, peptides[few], fold[few], np.zeros(150), np.zeros(150), 0, native_backend(1))
    predictor = tune_mobilities(predictor, peptides[few], charge[few], fold[few], np.ones(150), 0, native_backend(1))
    packed, entries = pack_peptides([peptides]), np.zeros(ENTRIES, TYPES["Entry"])
    entries["peptide"], entries["charge"], entries["fold"] = np.arange(ENTRIES), charge, fold
    entries["precursor_mz"] = peptides.masses() / charge
    values = {"chosen": entries["peptide"].copy(), "entries": entries, "offsets": offsets, "codes": packed.codes}
    values |= {"alphabet": packed.kernel_alphabet(), "low_mz": 200.0, "high_mz": 1800.0}
    values |= predictor.kernel_values(packed.alphabet)
    for kernel in ("sketch_fragments", "predict_fragments", "predict_times", "predict_mobilities"):
        output = KERNELS[kernel][-1]
        values[output.name] = np.ones(ENTRIES, output.dtype)
        for backend in (native_backend(1), numpy_backend(1)):
            seconds = cpu_seconds(partial(backend.open_queue().launch, kernel, ENTRIES, values))
            print(f"{kernel}, {backend.name}: {seconds / ENTRIES * 1e6:.1f} us an entry")

    for count in (150, ENTRIES):
        rows = slice(0, count)
        for tune, arguments in (
            (tune_fragments, (charge[rows], fold[rows], spectra[rows])),
            (tune_times, (fold[rows], values["rt"][rows], values["rt"][rows])),
            (tune_mobilities, (charge[rows], fold[rows], values["mobility"][rows])),
        ):
            seconds = cpu_seconds(partial(tune, built_in(), peptides[rows], *arguments, 0, native_backend(1)))
            print(f"{tune.__name__}, {count:,} examples: {seconds:.2f} s")


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
