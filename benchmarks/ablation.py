"""Search the same runs with one idea of the search left out at a time.

    python benchmarks/ablation.py OUT_FOLDER library.tsv run.mzML [run.mzML ...]

Each variant leaves OUT_FOLDER/VARIANT.blib, to be judged against a truth or by entrapment.
"""

import argparse
import shutil
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from osprey_gpu.backend.features import FEATURE_NAMES, OSPREY_FEATURES
from osprey_gpu.config import Config
from osprey_gpu.engine import charge_states, fitting, run_search, shared_fragments
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.experiment import model
from osprey_gpu.pipeline import run_pipeline
from osprey_gpu.progress import Progress

GROUPS = {
    "no-fixed-window-correlations": ("best_", "pair_", "correlation_", "n_correlated"),
    "no-fragment-isotopes": ("heavy_correlation", "heavy_shortfall", "light_"),
    "no-chance-odds": ("surprise", "background", "signal_to_background"),
    "no-ladder": ("ladder_",),
    "no-ms1": ("ms1_",),
}


def without(names: Iterable[str]) -> AbstractContextManager:
    """The classifier sees these features as constant."""
    return patch.object(model, "FEATURE_NAMES", sorted(set(FEATURE_NAMES) - set(names)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("library", type=Path)
    parser.add_argument("runs", type=Path, nargs="+")
    args = parser.parse_args()

    def search(name: str, change: AbstractContextManager, scores: str = "default", **settings: Any) -> None:
        work = args.out / scores
        shutil.rmtree(work / "osprey-gpu-cache", ignore_errors=True)
        output = args.out / f"{name}.blib"
        config = Config(inputs=tuple(args.runs), library=args.library, output=output, work_dir=work, **settings)
        with change:
            results = run_pipeline(config, Progress())
        print(f"{name:32}{np.mean([run.precursors for run in results.runs]):10,.0f} precursors a run", flush=True)

    search("default", nullcontext())
    search("svm", nullcontext(), fdr_method="percolator")
    search("osprey-features-and-svm", without(FEATURE_NAMES[len(OSPREY_FEATURES) :]), fdr_method="percolator")
    for name, prefixes in GROUPS.items():
        search(name, without(feature for feature in FEATURE_NAMES if feature.startswith(prefixes)))
    search("shadows-kept", patch.multiple(shared_fragments, MAX_SHARED=2.0, RELATIVE_SHARED=2.0))
    search("no-charge-support", patch.object(charge_states, "MAX_SUPPORT", 0.0))
    search("no-intensity-correction", patch.object(fitting, "fit_correction", return_value=[]), "uncorrected")
    search("one-candidate", patch.object(run_search, "CANDIDATES", 1), "one-candidate")
    search("no-library-tuning", nullcontext(), "untuned", search=SearchSettings(library_tuning=False))


if __name__ == "__main__":
    main()
