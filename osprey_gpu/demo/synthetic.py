"""A whole simulated experiment on disk: a library, perhaps a FASTA, mzML runs, and what each run really holds."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from osprey_gpu.demo.acquisition import Analytes, acquire
from osprey_gpu.demo.design import Design
from osprey_gpu.demo.mzml import write_mzml
from osprey_gpu.demo.peptides import SimulatedPrecursors, draw_precursors
from osprey_gpu.demo.proteins import with_lifelike_assays, write_fasta
from osprey_gpu.files import atomic_path


@dataclass(frozen=True)
class Experiment:
    design: Design
    library: Path
    runs: tuple[Path, ...]
    truth: pa.Table
    """A row for each library precursor that a run holds and isolates: run (base name), condition, sequence,
    modified_sequence, charge, precursor_mz, proteins (joined by ';'), apex_rt (minutes) and height."""
    fasta: Path | None = None


@dataclass(frozen=True)
class _Sample:
    """By peptide; those of the library come first, then the background."""

    proteins: np.ndarray  # accessions joined by ';'
    height: np.ndarray  # [condition, peptide]


def write_experiment(folder: Path, **options: Any) -> Experiment:
    """Write library.tsv and run01.mzML, run02.mzML ... into `folder`, and with `from_fasta` proteins.fasta.

    The options are the fields of `Design`. The library and each run depend on the seed, not on the number of runs.
    """
    design = Design(**options)
    rng = np.random.default_rng(design.seed)
    peptides = design.peptides + round(design.peptides * design.background_fraction)
    precursors = draw_precursors(rng, peptides, design.mz_range)
    sample = _draw_sample(rng, design, peptides)
    library, fasta = folder / "library.tsv", folder / "proteins.fasta" if design.from_fasta else None
    if fasta:
        first_charge = np.unique(precursors.peptide, return_index=True)[1][: design.peptides]
        write_fasta(precursors.sequence[first_charge], sample.proteins[: design.peptides], fasta)
        precursors = with_lifelike_assays(rng, precursors, fasta)
    _write_library(_library_table(rng, design, precursors, sample), library)
    runs = tuple(folder / f"run{index + 1:02d}.mzML" for index in range(design.runs))
    truth = [_write_run(design, precursors, sample, index, path) for index, path in enumerate(runs)]
    return Experiment(design, library, runs, pa.concat_tables(truth), fasta)


def _draw_sample(rng: np.random.Generator, design: Design, peptides: int) -> _Sample:
    proteins = design.proteins or max(design.peptides // 5, 1)
    level = rng.lognormal(np.log(design.median_height), 1.1, proteins) * (
        rng.uniform(size=proteins) < design.present_fraction
    )
    fold_change = np.where(rng.uniform(size=proteins) < design.changed_fraction, rng.choice([0.25, 4], proteins), 1)
    levels = np.stack([level, level * fold_change])
    first, second = rng.integers(0, proteins, (2, peptides))
    shared = (rng.uniform(size=peptides) < design.shared_fraction) & (first != second)
    height = (levels[:, first] + shared * levels[:, second]) * rng.lognormal(0, 0.7, peptides)
    height[:, design.peptides :] = rng.lognormal(np.log(design.median_height), 1.3, peptides - design.peptides)
    accession = np.char.mod("SIM%05d", np.arange(1, proteins + 1))
    both = np.char.add(np.char.add(accession[first], ";"), accession[second])
    return _Sample(np.where(shared, both, accession[first]), height)


def _library_table(
    rng: np.random.Generator, design: Design, precursors: SimulatedPrecursors, sample: _Sample
) -> pa.Table:
    """In DIA-NN's columns, with the errors in retention time and intensity that a predicted library has."""
    irt = 100 * precursors.elution + rng.normal(0, 1.0, len(sample.proteins))[precursors.peptide]
    intensity = precursors.fragment_intensity * rng.lognormal(0, 0.2, precursors.fragment_mz.shape)
    intensity /= intensity.max(axis=1, keepdims=True)
    row, fragment = np.nonzero((precursors.peptide < design.peptides)[:, None] & (precursors.fragment_mz > 0))
    proteins = sample.proteins[precursors.peptide]
    return pa.table(
        {
            "ModifiedPeptide": precursors.modified_sequence[row],
            "StrippedPeptide": precursors.sequence[row],
            "PrecursorMz": precursors.mz[row].round(5),
            "PrecursorCharge": precursors.charge[row],
            "Tr_recalibrated": irt[row].round(3),
            "ProteinID": proteins[row],
            "Genes": np.char.replace(proteins, "SIM", "G")[row],
            "FragmentMz": precursors.fragment_mz[row, fragment].round(5),
            "RelativeIntensity": intensity[row, fragment].round(4),
            "FragmentType": np.where(precursors.fragment_is_y[row, fragment], "y", "b"),
            "FragmentNumber": precursors.fragment_number[row, fragment],
            "FragmentCharge": precursors.fragment_charge[row, fragment],
            "FragmentLossType": np.full(len(row), "noloss"),
        }
    )


def _write_library(table: pa.Table, path: Path) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write(("\t".join(table.column_names) + "\n").encode())  # Arrow would put the names in quotes
        pyarrow.csv.write_csv(table, file, options)


def _write_run(design: Design, precursors: SimulatedPrecursors, sample: _Sample, index: int, path: Path) -> pa.Table:
    """Write one run, and return its part of the truth."""
    rng = np.random.default_rng([design.seed, index + 1])
    peptide, peptides = precursors.peptide, len(sample.proteins)
    in_library = peptide < design.peptides
    height = sample.height[index % 2] * rng.lognormal(0, 0.1, peptides)
    height = (height * (rng.uniform(size=peptides) >= design.missing_fraction))[peptide]
    if index in design.blank_runs:
        height[in_library] = 0
    # A gradient that is not linear in the library's scale, and that bends and shifts a little from run to run.
    bend, shift = rng.normal([0.05, 0], [0.01, 0.008])
    position = 0.07 + 0.86 * precursors.elution + bend * np.sin(np.pi * precursors.elution) + shift
    apex_rt = (
        position * design.gradient_minutes + rng.normal(0, 0.2 * design.peak_sigma_seconds / 60, peptides)[peptide]
    )

    mz_ranges = design.run_mz_ranges or (design.mz_range,)
    low_mz, high_mz = mz_ranges[index % len(mz_ranges)]
    scans = acquire(rng, Analytes(precursors, apex_rt, height), design, (low_mz, high_mz))
    write_mzml(scans, path)
    isolated = (precursors.mz >= np.nanmin(scans.low_mz)) & (precursors.mz < np.nanmax(scans.high_mz))
    truth = {
        "run": np.full(len(peptide), path.stem),
        "condition": np.full(len(peptide), "AB"[index % 2]),
        "sequence": precursors.sequence,
        "modified_sequence": precursors.modified_sequence,
        "charge": precursors.charge,
        "precursor_mz": precursors.mz,
        "proteins": sample.proteins[peptide],
        "apex_rt": apex_rt,
        "height": height,
    }
    return pa.table(truth).filter(in_library & isolated & (height > 0))
