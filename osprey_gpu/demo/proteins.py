"""The simulated peptides as proteins in a FASTA, with spectra and times that follow from their sequences."""

import textwrap
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.demo.acquisition import SCAN_RANGE_MZ
from osprey_gpu.demo.peptides import SimulatedPrecursors
from osprey_gpu.engine.sources import DeviceCatalogue, open_source
from osprey_gpu.fasta.catalogue import digest_catalogue
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.files import atomic_path
from osprey_gpu.library.settings import LibrarySettings

# How the simulated instrument and column differ from the predictor's: in ways that tuning can learn, and by chance.
B_ION_FACTOR, LOG_INTENSITY_PER_MZ, LOG_INTENSITY_SD = 0.4, -2.5e-3, 0.25
IRT_SD_PER_RESIDUE, IRT_SD = 0.7, 2.0
_EVERY_PEPTIDE = DigestSettings(missed_cleavages=0, max_charge=3, met_excision=False, min_precursor_mz=0)


def write_fasta(sequences: np.ndarray, proteins: np.ndarray, path: Path) -> None:
    """Each protein is its tryptic peptides end to end. `proteins` holds each peptide's accessions, joined by ';'."""
    peptides_of = defaultdict(list)
    for sequence, accessions in zip(sequences, proteins, strict=True):
        for accession in accessions.split(";"):
            peptides_of[accession].append(sequence)
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        for accession, peptides in sorted(peptides_of.items()):
            file.write(f">sp|{accession}|{accession}_DEMO Simulated protein GN={accession.replace('SIM', 'G')}\n")
            file.write(textwrap.fill("".join(peptides), 60) + "\n")


def with_lifelike_assays(rng: np.random.Generator, precursors: SimulatedPrecursors, fasta: Path) -> SimulatedPrecursors:
    """The FASTA's precursors get the built-in predictor's fragments and times, with deviations."""
    catalogue = digest_catalogue([fasta], _EVERY_PEPTIDE, LibrarySettings())
    targets = np.arange(catalogue.targets, dtype=np.int32)
    known = _keys(catalogue.sequences(targets), catalogue.charge[targets])
    entry = pc.index_in(_keys(pa.array(precursors.sequence), precursors.charge), known).fill_null(-1).to_numpy()
    rows = np.flatnonzero(entry >= 0)
    source = open_source(DeviceCatalogue(catalogue, cpu_backend(1)), None, None)
    fragments = source.fragments(entry[rows], SCAN_RANGE_MZ)

    intensity = fragments["intensity"] * rng.lognormal(LOG_INTENSITY_PER_MZ * fragments["mz"], LOG_INTENSITY_SD)
    intensity *= np.where(fragments["ion_type"] == ord("b"), B_ION_FACTOR, 1)
    columns = {
        "fragment_mz": fragments["mz"],
        "fragment_intensity": intensity / intensity.max(axis=1, keepdims=True),
        "fragment_is_y": fragments["ion_type"] == ord("y"),
        "fragment_number": fragments["number"],
        "fragment_charge": fragments["charge"],
    }
    strongest_first = np.argsort(-intensity, axis=1)
    columns = {name: np.take_along_axis(values, strongest_first, axis=1) for name, values in columns.items()}
    columns["elution"] = _elution(rng, source.times(entry[rows]), precursors.sequence[rows], precursors.peptide[rows])

    changed = {name: getattr(precursors, name).copy() for name in columns}
    for name, values in columns.items():
        changed[name][rows] = values
    return replace(precursors, **changed)


def _keys(sequences: pa.Array, charge: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(sequences.cast(pa.string()), pa.array(charge).cast(pa.string()), "/")


def _elution(rng: np.random.Generator, irt: np.ndarray, sequences: np.ndarray, peptide: np.ndarray) -> np.ndarray:
    """From 0 to 1, on a gradient that spreads the peptides almost evenly."""
    of_letter = np.r_[0, rng.normal(0, IRT_SD_PER_RESIDUE, 127)]
    letters = sequences.view(np.uint32).reshape(len(sequences), -1)
    irt = irt + of_letter[letters].sum(axis=1) + rng.normal(0, IRT_SD, peptide.max() + 1)[peptide]
    return 0.5 + 0.5 * np.tanh(0.6 * (irt - irt.mean()) / irt.std())
