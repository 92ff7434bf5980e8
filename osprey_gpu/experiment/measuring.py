"""Measuring placed precursors in one run: from its stored peaks where they serve, else from the run itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.sources import GivenFragments
from osprey_gpu.experiment.confidence import pick
from osprey_gpu.experiment.first_pass import RankedRun
from osprey_gpu.experiment.model import Model
from osprey_gpu.experiment.placement import Candidates, Placement
from osprey_gpu.experiment.profiles import PROFILE_COLUMNS, fit_profiles
from osprey_gpu.experiment.shortlist import Shortlist
from osprey_gpu.workers.worker import Worker

PLOTTED_PRECURSORS = 4
SAME_FRAGMENT_MZ = 1e-3  # the same ion, from another backend's rounding


@dataclass(frozen=True)
class Measured:
    """The placed rows that have a candidate or could be integrated, with the peak and score of each."""

    placed: Placement
    peaks: Peaks
    score: np.ndarray


class AreaMeasurer:
    """Measures with the shortlist's fragments. A subclass gives the extractor that has them."""

    _common_assays: Extractor

    def __init__(self, worker: Worker, run: RankedRun, shortlist: Shortlist, catalogue: Catalogue) -> None:
        self._worker, self.run, self.shortlist, self.catalogue = worker, run, shortlist, catalogue

    def covers(self, entry: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        return self._common_assays.covers(entry, rt_minutes)

    def integrated_areas(self, placed: Placement) -> dict[str, np.ndarray]:
        """The columns that quantities are made from. The run must cover every row."""
        return _area_columns(self._integrate(self._common_assays, placed) if len(placed.entry) else Peaks.none())

    def profiles(self, placed: Placement, fragment_correlation: np.ndarray) -> np.ndarray:
        """The elution model of each target, in PROFILE_COLUMNS; no columns unless one is asked for."""
        model = self._worker.config.elution_model
        if model == "none":
            return np.empty((len(placed.entry), 0), np.float32)
        profile = np.full((len(placed.entry), len(PROFILE_COLUMNS)), np.nan, np.float32)
        rows = self._can_integrate(placed, ~self.catalogue.is_decoy[placed.entry])
        if rows.any():
            profile[rows] = fit_profiles(self._common_assays, placed.take(rows), fragment_correlation[rows], model)
        return profile

    def chromatograms(self, placed: Placement, score: np.ndarray, is_detected: np.ndarray) -> dict[str, np.ndarray]:
        """Traces of a few detections, from the best to the weakest, laid end to end."""
        traces = [Chromatogram(0, np.empty(0), np.empty((MAX_FRAGMENTS, 0), np.float32))]
        rows = np.flatnonzero(is_detected & ~self.catalogue.is_decoy[placed.entry])
        if len(rows) and self.run.files.spectra and self.run.files.name in self.shortlist.plotted_runs:
            best_first = rows[np.argsort(-score[rows], kind="stable")]
            shown = placed.take(best_first[np.unique(np.linspace(0, len(rows) - 1, PLOTTED_PRECURSORS).astype(int))])
            width = shown.end_rt - shown.start_rt
            traces += self._common_assays.chromatograms(shown.entry, shown.start_rt - width, shown.end_rt + width)
        return {
            "trace_entry": np.concatenate([np.full(len(trace.rt_minutes), trace.entry) for trace in traces]),
            "trace_rt": np.concatenate([trace.rt_minutes for trace in traces]),
            "trace_intensity": np.concatenate([trace.intensity for trace in traces], axis=1),
        }

    def _integrate(self, extractor: Extractor, placed: Placement) -> Peaks:
        bounds = np.c_[placed.apex_rt, placed.start_rt, placed.end_rt]
        return extractor.integrate(placed.entry, bounds, self.shortlist.faims_volts[placed.listed])

    def _can_integrate(self, placed: Placement, wanted: np.ndarray) -> np.ndarray:
        """Of the wanted rows, those that the run isolated at their time. None, if the run is out of reach."""
        possible = np.zeros_like(wanted)
        if self.run.files.spectra and wanted.any():
            possible[wanted] = self.covers(placed.entry[wanted], placed.apex_rt[wanted])
        return possible


class Measurer(AreaMeasurer):
    def __init__(
        self, worker: Worker, run: RankedRun, shortlist: Shortlist, candidates: Candidates, model: Model
    ) -> None:
        super().__init__(worker, run, shortlist, worker.catalogue)
        self.candidates, self._model = candidates, model

    @cached_property
    def _own_assays(self) -> Extractor:
        """For scores: as in the run's search, so that a decoy is treated as its target is."""
        return self._worker.extractor(self.run)

    @cached_property
    def _common_assays(self) -> Extractor:  # type: ignore[override]
        """For areas: the shortlist's fragments."""
        own = self._own_assays
        return Extractor(
            own.run, GivenFragments(own.source, self.shortlist.entry, self.shortlist.fragments), own.calibration
        )

    def measure(self, placed: Placement) -> Measured:
        placed = placed.take((placed.peak >= 0) | self._can_integrate(placed, placed.peak < 0))
        peaks = Peaks(*(pick(column, placed.peak, 0) for column in vars(self.candidates.peaks).values()))
        score = pick(self.candidates.first.candidate_score, placed.peak, 0)
        if (gaps := placed.peak < 0).any():
            filled = self._integrate(self._own_assays, placed.take(gaps))
            score[gaps] = self._model.score(filled, self.catalogue)
            for name, column in vars(filled).items():
                getattr(peaks, name)[gaps] = column
        return Measured(placed, peaks, score)

    def areas(self, measured: Measured) -> dict[str, np.ndarray]:
        """The columns that quantities are made from, for the shortlist's fragments, voltage and shared boundaries.

        If the run is out of reach, a fragment that its own assay lacks has no area.
        """
        placed, peaks = measured.placed, measured.peaks
        wanted_mz = self.shortlist.fragments["mz"][placed.listed]
        has_other_fragments = (np.abs(peaks.fragment_mz - wanted_mz) > SAME_FRAGMENT_MZ).any(axis=1)
        has_other_bounds = (placed.peak >= 0) & ((peaks.start_rt != placed.start_rt) | (peaks.end_rt != placed.end_rt))
        has_other_voltage = peaks.faims_volts != self.shortlist.faims_volts[placed.listed]
        again = self._can_integrate(placed, has_other_fragments | has_other_bounds | has_other_voltage)

        columns = {name: values.copy() for name, values in _area_columns(peaks).items()}
        if again.any():
            for name, values in self.integrated_areas(placed.take(again)).items():
                columns[name][again] = values
        rest = np.flatnonzero(has_other_fragments & ~again)
        is_same = np.abs(wanted_mz[rest, :, None] - peaks.fragment_mz[rest, None, :]) <= SAME_FRAGMENT_MZ
        for name in ("fragment_area", "fragment_correlation"):
            columns[name][rest] = (is_same * columns[name][rest, None, :]).sum(axis=2)
        return columns


def _area_columns(peaks: Peaks) -> dict[str, np.ndarray]:
    names = "apex_intensity", "fragment_area", "fragment_correlation", "ms1_area", "heavy_area", "faims_volts"
    return {name: getattr(peaks, name) for name in names} | {
        "mobility": peaks.mobility,
        "ms1_correlation": peaks.features[:, COLUMN["ms1_precursor_coelution"]],
        "heavy_correlation": peaks.features[:, COLUMN["heavy_correlation"]],
    }
