"""`osprey-gpu quant run` beside skyline-prism on a simulated Skyline report: differences, time and peak memory.

    python benchmarks/quant.py PRISM                    # every case; PRISM takes minutes for each
    python benchmarks/quant.py PRISM --case sum         # one case, for a timing

PRISM is the `prism` executable of `pip install skyline-prism`. Needs Linux or macOS.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import yaml
from measuring import run_or_exit
from pyteomics.mass import fast_mass

PLATES = 4
FRAGMENTS = 6
TABLES = ("peptides_rollup", "corrected_peptides", "proteins_raw", "corrected_proteins")
# PRISM's MaxLFQ takes seconds for each protein, so that case groups the peptides into few, large proteins.
FEW_PROTEINS = {"protein_column": "Protein Family"}
LIBRARY = {"library_path": "library.tsv"}
CASES: dict[str, dict] = {
    "sum": {"transition_rollup": {"method": "sum"}, "protein_rollup": {"method": "sum"}},
    "median_polish+rt_lowess": {"global_normalization": {"method": "rt_lowess"}},
    "topn+quantile": {
        "transition_rollup": {"method": "topn"},
        "global_normalization": {"method": "quantile"},
        "protein_rollup": {"method": "topn"},
    },
    "consensus+vsn": {"transition_rollup": {"method": "consensus"}, "global_normalization": {"method": "vsn"}},
    "adaptive": {"transition_rollup": {"method": "adaptive", "adaptive_rollup": {"min_improvement_pct": 0.1}}},
    "library+ibaq": {
        "transition_rollup": {"method": "library_assist", "library_assist": LIBRARY},
        "protein_rollup": {"method": "ibaq", "ibaq": {"fasta_path": "proteins.fasta"}},
    },
    "least_squares+anchored_combat": {
        "transition_rollup": {
            "method": "library_assist",
            "library_assist": LIBRARY | {"fitting_method": "least_squares"},
        },
        "batch_correction": {"enabled": True, "reference_anchored": True},
    },
    "combat": {"transition_rollup": {"method": "sum"}, "batch_correction": {"enabled": True}},
    "maxlfq": {"data": FEW_PROTEINS, "transition_rollup": {"method": "sum"}, "protein_rollup": {"method": "maxlfq"}},
}


def design_transitions(rng: np.random.Generator, peptides: int) -> tuple[pa.Table, np.ndarray]:
    """A row for each transition, and the number of its peptide. One peptide in seven has a second charge."""
    residues = np.array(list("ADEFGHLMNQSTVWY"))
    sequences = np.array(["".join(rng.choice(residues, rng.integers(9, 20))) + "K" for _ in range(peptides)])
    protein = (rng.random(peptides) ** 1.5 * (peptides // 6)).astype(int)
    second = np.arange(0, peptides, 7)
    peptide = np.repeat(np.r_[np.arange(peptides), second], FRAGMENTS)
    charge = np.repeat(np.r_[np.full(peptides, 2), np.full(len(second), 3)], FRAGMENTS)
    number = np.arange(len(peptide)) % FRAGMENTS + 3
    sequence = sequences[peptide].tolist()
    return pa.table(
        {
            "Protein": [f"sp|P{p:05d}|PROT{p}_HUMAN" for p in protein[peptide]],
            "Protein Accession": [f"P{p:05d}" for p in protein[peptide]],
            "Protein Family": [f"F{p % 25:02d}" for p in protein[peptide]],
            "Protein Gene": [f"GENE{p}" for p in protein[peptide]],
            "Peptide": sequence,
            "Peptide Modified Sequence Unimod Ids": sequence,
            "Precursor Charge": charge,
            "Precursor Mz": [fast_mass(s, charge=z) for s, z in zip(sequence, charge.tolist(), strict=True)],
            "Fragment Ion": [f"y{n}" for n in number],
            "Product Charge": np.ones_like(charge),
            "Product Mz": [fast_mass(s[-n:], ion_type="y", charge=1) for s, n in zip(sequence, number, strict=True)],
        }
    ), peptide


def write_library(folder: Path, transitions: pa.Table, intensity: np.ndarray, rt: np.ndarray) -> None:
    names = {
        "ModifiedPeptide": "Peptide",
        "StrippedPeptide": "Peptide",
        "PrecursorMz": "Precursor Mz",
        "PrecursorCharge": "Precursor Charge",
        "ProteinID": "Protein Accession",
        "FragmentMz": "Product Mz",
        "FragmentCharge": "Product Charge",
    }
    rows = len(transitions)
    library = {ours: transitions[theirs] for ours, theirs in names.items()} | {
        "Tr_recalibrated": rt,
        "RelativeIntensity": intensity,
        "FragmentType": ["y"] * rows,
        "FragmentNumber": np.arange(rows) % FRAGMENTS + 3,
        "Decoy": np.zeros(rows, int),
    }
    options = pyarrow.csv.WriteOptions(delimiter="\t", quoting_style="none")
    pyarrow.csv.write_csv(pa.table(library), folder / "library.tsv", options)
    proteins = transitions.group_by("Protein", use_threads=False).aggregate([("Peptide", "distinct")]).to_pylist()
    entries = (f">{row['Protein']}\n{''.join(row['Peptide_distinct'])}AAAAAAAK\n" for row in proteins)
    (folder / "proteins.fasta").write_text("".join(entries))


def write_inputs(folder: Path, peptides: int, samples: int) -> None:
    """Plates with loading, RT drift, batch effects, interference and zeros; a library and a FASTA to match."""
    rng = np.random.default_rng(1)
    transitions, peptide = design_transitions(rng, peptides)
    rows, per_plate = len(transitions), samples // PLATES
    shares = rng.uniform(0.1, 1, (rows // FRAGMENTS, FRAGMENTS))
    intensity = (shares / shares.max(axis=1, keepdims=True)).ravel().round(4)
    rt, level = rng.uniform(2, 60, peptides)[peptide], rng.normal(17, 2, peptides)[peptide] + np.log2(intensity)
    write_library(folder, transitions, intensity, rt)
    kinds = [("Pool", "QC", "Donor", "Donor", "Donor", "Donor", "Donor", "Donor")[s % 8] for s in range(per_plate)]
    pools = {"Pool": rng.normal(0, 0.6, peptides), "QC": np.zeros(peptides)}
    prone = rng.random(rows) < np.where(np.arange(rows) % FRAGMENTS < 2, 0.3, 0.03)  # small fragments interfere
    for plate in range(PLATES):
        biology = np.stack([pools.get(kind, rng.normal(0, 0.5, peptides)) for kind in kinds], axis=1)
        log2_area = (biology + rng.normal(0, 0.25, (peptides, 1)))[peptide] + level[:, None]
        log2_area += rng.normal(0, 0.2, per_plate) + np.outer(np.sin(rt / 10), rng.normal(0, 0.1, per_plate))
        hit = prone[:, None] & (rng.random(log2_area.shape) < 0.4)
        area = np.exp2(log2_area + rng.normal(0, 0.15, hit.shape) + hit * rng.uniform(0.5, 3, hit.shape))
        area[rng.random(hit.shape) < 0.01] = 0
        names = pa.array([f"Plate{plate + 1}-{kind}_{s:03d}" for s, kind in enumerate(kinds)])
        measured = {
            "Area": area.round().ravel(),
            "Retention Time": (rt[:, None] + rng.normal(0, 0.05, hit.shape)).round(2).ravel(),
            "Shape Correlation": (1 - rng.uniform(0, 0.1, hit.shape) - 0.6 * hit).round(3).ravel(),
            "Replicate Name": names.take(np.tile(np.arange(per_plate), rows)),
        }
        table = transitions.take(np.repeat(np.arange(rows), per_plate))
        for name, values in measured.items():
            table = table.append_column(name, pa.array(values))
        pq.write_table(table, folder / f"plate{plate + 1}.parquet", row_group_size=1 << 17)


def measure(command: list[str], folder: Path, output: Path) -> dict[str, float]:
    """Run one tool on the plates, from a clean start."""
    shutil.rmtree(output, ignore_errors=True)
    plates = [f"plate{plate + 1}.parquet" for plate in range(PLATES)]
    arguments = [*command, "run", "-i", *plates, "-o", str(output), "-c", str(output.parent / "config.yaml")]
    cost = run_or_exit(arguments, output.with_suffix(".log"), cwd=folder)
    return {"wall": cost.seconds, "cpu": cost.cpu_seconds, "mb": cost.peak_mb}


def difference(ours: Path, theirs: Path) -> str:
    """The median and the largest absolute difference, in log2."""
    tables = [pq.read_table(path) for path in (ours, theirs)]
    tables = [table.sort_by(table.column_names[0]) for table in tables]
    if tables[0].column_names != tables[1].column_names or tables[0][0].to_pylist() != tables[1][0].to_pylist():
        return "other rows or columns"
    a, b = (np.column_stack([table[n].to_numpy() for n in table.column_names if "__@__" in n]) for table in tables)
    gaps = np.abs(np.log2(a / b) if ours.name.startswith("corrected") else a - b)
    return f"median {np.median(gaps):.1e}, largest {gaps.max():.1e}"


def run_case(name: str, folder: Path, options: argparse.Namespace) -> None:
    case = folder / name
    case.mkdir(exist_ok=True)
    common = {
        "batch_correction": {"enabled": False},
        "qc_report": {"enabled": options.report},
        "processing": {"n_workers": options.workers},
    }
    (case / "config.yaml").write_text(yaml.safe_dump(common | CASES[name]))
    saved = case / "prism.json"
    if not (options.reuse and saved.exists()):
        saved.write_text(json.dumps(measure([options.prism], folder, case / "prism")))
    theirs = json.loads(saved.read_text())
    ours = measure([str(Path(sys.executable).with_name("osprey-gpu")), "quant"], folder, case / "ours")
    print(name)
    for tool, figures in (("skyline-prism", theirs), ("osprey-gpu", ours)):
        print("  {:20}{wall:7.1f} s {cpu:7.1f} s of CPU {mb:7.0f} MB".format(tool, **figures))
    print("  {:20}{:7.1f} x {:7.1f} x        {:7.1f} x".format("ratio", *(theirs[key] / ours[key] for key in ours)))
    for table in TABLES:
        paths = (case / tool / f"{table}.parquet" for tool in ("ours", "prism"))
        print(f"  {table:20}{difference(*paths)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("prism", type=lambda name: os.path.abspath(shutil.which(name) or name))  # noqa: PTH100
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--peptides", type=int, default=5000)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1, help="processing.n_workers of both tools; 0 is every core")
    parser.add_argument("--report", action="store_true", help="let both tools draw their QC reports too")
    parser.add_argument("--folder", type=Path, help="keep the inputs and results here")
    parser.add_argument("--reuse", action="store_true", help="take the inputs and PRISM's results from --folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        if not (options.reuse and (folder / f"plate{PLATES}.parquet").exists()):
            with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts at its parent's, so stay small
                pool.submit(write_inputs, folder, options.peptides, options.samples).result()
        print(f"{options.peptides:,} peptides, {options.samples // PLATES * PLATES} samples; differences in log2")
        for name in options.case:
            run_case(name, folder, options)


if __name__ == "__main__":
    main()
