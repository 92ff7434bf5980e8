"""Scored candidate features, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.elution import ElutionSettings, fit_elution
from osprey_gpu.features import scores
from osprey_gpu.features.assays import Assays
from osprey_gpu.features.detection import detect_peaks
from osprey_gpu.features.settings import FeatureSettings, in_seconds
from osprey_gpu.spectra.run import Run


@dataclass
class Candidates:
    """By precursor. `values` holds what featureXML calls user parameters, under their names there."""

    precursor: np.ndarray  # a code from 0
    charge: np.ndarray
    precursor_mz: np.ndarray
    mz: np.ndarray  # [candidate, trace]; 0 for a trace that the assay lacks
    abundance: np.ndarray  # [candidate, trace]
    apex_seconds: np.ndarray
    start_seconds: np.ndarray
    end_seconds: np.ndarray
    intensity: np.ndarray  # the sum over traces and scans; after a fit, its area
    quality: np.ndarray
    traces: np.ndarray  # of Chromatogram, cut to the boundaries
    peptides: np.ndarray  # of lists of PeptideId
    values: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.precursor)

    def take(self, rows: np.ndarray) -> "Candidates":
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return Candidates(**columns, values={name: column[rows] for name, column in self.values.items()})

    @staticmethod
    def join(parts: Sequence["Candidates"]) -> "Candidates":
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        return Candidates(**columns, values=values)


_COLUMNS = [field.name for field in fields(Candidates) if field.name != "values"]


def objects(items: Sequence[object]) -> np.ndarray:
    """A column of Python objects, even if they are lists."""
    return np.fromiter(items, object, len(items))


def find_candidates(
    run: Run, assays: Assays, rows: np.ndarray, chromatograms: Sequence[Chromatogram], settings: FeatureSettings
) -> Candidates:
    """Detect and score the peaks in the chromatograms of these assays."""
    width = settings.peak_width_seconds
    peaks = detect_peaks(
        chromatograms, width / 60, in_seconds(settings.min_peak_width, width) / 60, settings.signal_to_noise
    )
    assay = rows[peaks.chromatogram]
    traces = [
        _cut(chromatograms[owner], slice(first, last + 1))
        for owner, first, last in zip(peaks.chromatogram, peaks.first_scan, peaks.last_scan, strict=True)
    ]
    start, end = (np.array([each.rt_minutes[edge] for each in traces]) for edge in (0, -1))
    abundance, mz, charge = assays.abundance[assay], assays.precursor_mz[assay], assays.charge[assay]
    values, strongest_rt = scores.trace_scores(traces, abundance)
    shape = ElutionSettings(
        "egh", max_iterations=settings.shape_iterations, start_from_moments=settings.shape_from_moments
    )
    values |= {
        "var_intensity_score": peaks.share,
        "sn_ratio": peaks.signal_to_noise,
        "var_log_sn_score": np.log(np.maximum(peaks.signal_to_noise, 1)),
        "var_elution_model_fit_score": np.nan_to_num(fit_elution(traces, start, end, shape).r_squared),
        **scores.spectrum_scores(run, strongest_rt, mz, charge, assays.pattern[assay], settings.tolerance),
    }
    return Candidates(
        precursor=assays.precursor[assay],
        charge=charge,
        precursor_mz=mz,
        mz=assays.mz[assay],
        abundance=abundance,
        apex_seconds=60 * peaks.apex_rt,
        start_seconds=60 * start,
        end_seconds=60 * end,
        intensity=np.array([each.intensity.sum(dtype=float) for each in traces]),
        quality=scores.quality(values),
        traces=objects(traces),
        peptides=objects([[] for _ in traces]),
        values={"PeptideRef": objects([assays.name[each] for each in assay])} | values,
    )


def _cut(chromatogram: Chromatogram, scans: slice) -> Chromatogram:
    """A copy, so that the batch's whole traces can be freed."""
    return Chromatogram(chromatogram.entry, chromatogram.rt_minutes[scans], chromatogram.intensity[:, scans].copy())
