"""The files and settings of a feature search, under the names of OpenMS's FeatureFinderIdentification."""

# ruff: noqa: RUF009  (`setting` returns a dataclass field)
import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.features.scores import SCORES
from osprey_gpu.openms.parameters import check_settings, parameters_of, setting


def _advanced(name: str, default: Any, help: str, **details: Any) -> Any:
    return setting(name, default, help, advanced=True, **details)


@dataclass(frozen=True)
class FeatureFiles:
    mzml: Path | None = setting("in", None, "the run (mzML)", kind=Path)
    ids: Path | None = setting("id", None, "its confident identifications (idXML)", kind=Path)
    external_ids: Path | None = setting("id_ext", None, "identifications of other, aligned runs (idXML)", kind=Path)
    candidates_in: Path | None = _advanced("candidates_in", None, "start from these candidates (featureXML)", kind=Path)
    out: Path | None = setting("out", None, "the features (featureXML)", kind=Path)
    table_out: Path | None = setting(
        "table_out", None, "the table (tsv, parquet; default: OUT.features.tsv)", kind=Path
    )
    library_out: Path | None = setting("lib_out", None, "the assays (TraML)", kind=Path)
    chromatograms_out: Path | None = setting("chrom_out", None, "the isotope traces (mzML)", kind=Path)
    candidates_out: Path | None = setting("candidates_out", None, "every candidate (featureXML)", kind=Path)
    xval_out: Path | None = setting("svm:xval_out", None, "the SVM's cross-validation results (csv)", kind=Path)

    def __post_init__(self) -> None:
        seen: dict[Path, str] = {}
        for field in fields(self):
            if (value := getattr(self, field.name)) is None:
                continue
            path, flag = Path(value), parameters_of(self)[field.name].name
            object.__setattr__(self, field.name, path)
            if flag.endswith("out") and path.resolve() in seen:
                raise InputError(path, f"is given as both -{seen[path.resolve()]} and -{flag}")
            seen[path.resolve()] = flag
        if self.out and self.out.suffix.lower() != ".featurexml":
            raise InputError(self.out, "-out must end in .featureXML; -table_out writes the table")
        if self.table_out and self.table_out.suffix.lower() not in (".tsv", ".parquet"):
            raise InputError(self.table_out, "-table_out must end in .tsv or .parquet")


@dataclass(frozen=True)
class FeatureSettings:
    quantify_decoys: bool = setting("quantify_decoys", False, "also quantify decoy hits")
    min_psm_cutoff: str = setting("min_psm_cutoff", "none", "leave out identifications that score worse than this")
    mz_offset: float = setting(
        "add_mass_offset_peptides", 0.0, "also seek every precursor at this m/z offset, to count chance matches", low=0
    )

    batch_size: int = setting("extract:batch_size", 5000, "assays extracted at a time", low=1)
    mz_window: float = setting("extract:mz_window", 10.0, "full m/z window: ppm if 1 or more, else Th", low=1e-9)
    n_isotopes: int = setting("extract:n_isotopes", 2, "isotopes in an assay", low=2, high=12)
    isotope_pmin: float = _advanced(
        "extract:isotope_pmin", 0.0, "instead take the isotopes that are at least this probable", low=0, high=1
    )
    rt_quantile: float = _advanced(
        "extract:rt_quantile", 0.95, "quantile of the external RT errors that widens the window", low=0, high=1
    )
    rt_window_seconds: float = _advanced("extract:rt_window", 0.0, "full RT window, s; 0 to derive it", low=0)

    peak_width_seconds: float = setting("detect:peak_width", 60.0, "expected peak width, s; sets smoothing", low=0.01)
    min_peak_width: float = _advanced(
        "detect:min_peak_width", 0.2, "narrowest peak: seconds if 1 or more, else a share of peak_width", low=0
    )
    signal_to_noise: float = _advanced("detect:signal_to_noise", 0.8, "a peak ends below this S/N", low=0.1)
    mapping_tolerance: float = setting(
        "detect:mapping_tolerance", 0.0, "how far outside a peak its IDs may lie: s if 1 or more, else a share", low=0
    )

    svm_samples: int = setting("svm:samples", 0, "candidates to train on; 0 for all", low=0)
    svm_no_selection: bool = setting("svm:no_selection", False, "do not match the classes by intensity")
    svm_kernel: str = setting("svm:kernel", "RBF", "kernel", choices=("RBF", "linear"))
    svm_folds: int = setting("svm:xval", 5, "folds of the cross-validation", low=1)
    svm_log2_c: tuple[float, ...] = setting(
        "svm:log2_C", tuple(map(float, range(-5, 16, 2))), "values of log2 C to try", low=-100, high=100
    )
    svm_log2_gamma: tuple[float, ...] = setting(
        "svm:log2_gamma", tuple(map(float, range(-15, 4, 2))), "values of log2 gamma to try", low=-100, high=100
    )
    svm_epsilon: float = _advanced("svm:epsilon", 1e-3, "stopping tolerance", low=1e-12)
    svm_cache_mb: float = _advanced("svm:cache_size", 100.0, "kernel cache, MB", low=1)
    svm_no_shrinking: bool = _advanced("svm:no_shrinking", False, "turn the shrinking heuristic off")
    svm_predictors: str = _advanced("svm:predictors", ",".join(SCORES), "scores to classify by, joined by commas")
    svm_min_probability: float = _advanced("svm:min_prob", 0.0, "drop less probable external features", low=0, high=1)

    model: str = setting(
        "model:type",
        "symmetric",
        "Gaussian, exponential-Gaussian hybrid or none",
        choices=("symmetric", "asymmetric", "none"),
    )
    add_zeros: float = _advanced("model:add_zeros", 0.2, "weight of the zero points beyond a peak", low=0)
    unweighted_fit: bool = _advanced("model:unweighted_fit", False, "do not weigh traces by isotope abundance")
    no_imputation: bool = _advanced("model:no_imputation", False, "a failed fit gets intensity 0")
    each_trace: bool = _advanced("model:each_trace", False, "also fit every isotope on its own")
    min_area: float = _advanced("model:check:min_area", 1.0, "smallest valid area", low=0)
    max_boundary_height: float = _advanced(
        "model:check:boundaries", 0.5, "share of the height that may be left at a boundary", low=0, high=1
    )
    max_width_z: float = _advanced("model:check:width", 10.0, "largest robust z-score of the width; 0 for any", low=0)
    max_asymmetry_z: float = _advanced("model:check:asymmetry", 10.0, "the same for the asymmetry", low=0)
    shape_iterations: int = setting("EMGScoring:max_iteration", 100, "iterations of the shape score's fit", low=1)
    shape_from_moments: bool = setting("EMGScoring:init_mom", False, "start that fit from the peak's moments")

    backend: str = setting("backend", "auto", "what extracts the traces", choices=("auto", "cuda", "native", "numpy"))
    seed: int = _advanced("seed", 42, "seed of the SVM's sampling and folds", low=0, high=2**32 - 1)

    def __post_init__(self) -> None:
        check_settings(self)
        if 0 < self.svm_samples < 2 * max(self.svm_folds, 2):
            raise OspreyError(f"-svm:samples {self.svm_samples} is too few for -svm:xval {self.svm_folds}")
        if self.score_cutoff is not None and math.isnan(self.score_cutoff):
            raise OspreyError(f"-min_psm_cutoff is {self.min_psm_cutoff!r}; give a number or 'none'")

    @property
    def score_cutoff(self) -> float | None:
        try:
            return None if self.min_psm_cutoff == "none" else float(self.min_psm_cutoff)
        except ValueError:
            return math.nan

    @property
    def tolerance(self) -> Tolerance:
        """To either side."""
        return Tolerance(self.mz_window / 2, "ppm" if self.mz_window >= 1 else "mz")


def in_seconds(value: float, whole_seconds: Any) -> Any:
    """OpenMS's convention for times: from 1 up they are seconds, below 1 a share of something."""
    return value if value >= 1 else value * whole_seconds
