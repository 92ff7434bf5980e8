"""Search the same runs with one idea of the search left out at a time, and with a library refined by a first step.

    python benchmarks/ablation.py OUT_FOLDER library.tsv run.mzML [run.mzML ...]

Each variant leaves OUT_FOLDER/VARIANT.blib, to be judged against a truth or by entrapment.
"""

import argparse
import shutil
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES, OSPREY_FEATURES
from osprey_gpu.catalogue.table import MAX_FRAGMENTS, AssayTable
from osprey_gpu.config import Config
from osprey_gpu.cpu_fallback import elution
from osprey_gpu.cpu_fallback.layout import Candidates
from osprey_gpu.engine import borrowing, calibrate, run_search
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.experiment import summary, worker
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.pipeline import run_pipeline
from osprey_gpu.progress import Progress
from osprey_gpu.results.tables import Results

GROUPS = {
    "no-fixed-window-correlations": ("best_", "pair_", "correlation_", "n_correlated"),
    "no-fragment-isotopes": ("heavy_correlation", "heavy_shortfall", "light_"),
    "no-chance-odds": ("surprise", "background", "signal_to_background"),
    "no-ms1": ("ms1_",),
}


def without(names: Iterable[str]) -> AbstractContextManager:
    """The classifier sees these features as constant."""
    columns, original = [COLUMN[name] for name in names], Peaks.feature_matrix

    def blanked(peaks: Peaks, rows: np.ndarray) -> np.ndarray:
        features = original(peaks, rows)
        features[:, columns] = 0
        return features

    return patch.object(Peaks, "feature_matrix", blanked)


def equal_weights(precursors: int, *_: object) -> np.ndarray:
    return np.ones((precursors, MAX_FRAGMENTS), np.float32)


def with_background(found: Candidates, intensity: np.ndarray) -> np.ndarray:
    return (intensity * found.inside()[:, :, None]).sum(axis=1)


def refined(results: Results) -> AssayTable:
    """What was detected gets its measured time, and intensities halfway to the measured ones. So do its decoys."""
    library = results.assays
    rt, count, measured = np.zeros(len(library)), np.zeros(len(library)), np.zeros_like(library.fragment_intensity)
    for number, run in enumerate(results.runs):
        seen = results.observations(number)
        rows = seen.evidence == Evidence.DETECTED
        entry, area = results.precursors.entry[seen.precursor[rows]], seen.fragment_area[rows]
        rt[entry] += run.calibration.to_library_rt(seen.apex_rt[rows])
        measured[entry] += area / (area.max(axis=1, keepdims=True) + 1e-9)
        count[entry] += 1
    rt, count, measured = rt[library.target], count[library.target], measured[library.target]
    intensity = library.fragment_intensity + measured / np.maximum(count, 1)[:, None].astype(np.float32)
    return replace(
        library,
        rt=np.where(count > 0, rt / np.maximum(count, 1), library.rt).astype(np.float32),
        fragment_intensity=intensity / intensity.max(axis=1, keepdims=True),
        content_hash="refined",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("library", type=Path)
    parser.add_argument("runs", type=Path, nargs="+")
    args = parser.parse_args()

    def search(name: str, change: AbstractContextManager, scores: str = "default", **settings: str) -> Results:
        work = args.out / scores
        shutil.rmtree(work / "osprey-gpu-cache", ignore_errors=True)
        output = args.out / f"{name}.blib"
        config = Config(inputs=tuple(args.runs), library=args.library, output=output, work_dir=work, **settings)
        with change:
            results = run_pipeline(config, Progress())
        print(f"{name:32}{np.mean([run.precursors for run in results.runs]):10,.0f} precursors a run", flush=True)
        return results

    second_library = refined(search("default", nullcontext()))
    search("svm", nullcontext(), fdr_method="percolator")
    search("osprey-features-and-svm", without(FEATURE_NAMES[len(OSPREY_FEATURES) :]), fdr_method="percolator")
    for name, prefixes in GROUPS.items():
        search(name, without(feature for feature in FEATURE_NAMES if feature.startswith(prefixes)))
    search("borrowers-kept", patch.object(borrowing, "MAX_BORROWED", 2.0))
    search("no-intensity-correction", patch.object(calibrate, "fit_correction", return_value=[]), scores="uncorrected")
    search("one-candidate", patch.object(run_search, "CANDIDATES", 1), scores="one-candidate")
    search("two-step", patch.object(worker, "load_library", return_value=second_library), scores="two-step")
    if len(args.runs) > 1:  # areas are judged by their ratios between runs
        search("equal-fragment-weights", patch.object(summary, "fragment_weights", equal_weights))
        # Compiled kernels cannot be patched.
        search("background-kept", patch.object(elution, "_integrate", with_background), "background", backend="numpy")


if __name__ == "__main__":
    main()
