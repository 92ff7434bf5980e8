"""Library entries as the kernels take them: placed on a timeline, with calibrated masses."""

from ctypes import CDLL
from dataclasses import dataclass

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.intensities import corrected_weights, correction_table
from osprey_gpu.engine.timelines import Timelines
from osprey_gpu.kernels.layout import CONSTANTS, TYPES

WINDOW_SIGMAS = 5.2  # each side of an apex: 2.2 peak widths at half height
MIN_SIGMA_SCANS, MAX_SIGMA_SCANS = 0.7, 8.0
Y_SERIES = np.uint8(CONSTANTS["Y_SERIES"])


@dataclass(frozen=True)
class Placement:
    """Where to look for each entry, in positions. An entry has a row for each FAIMS voltage that isolates it."""

    entry: np.ndarray
    timeline: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    given: np.ndarray | None = None  # [row, (apex, start, end)], in place of peak detection

    def take(self, rows: np.ndarray | slice) -> "Placement":
        given = None if self.given is None else self.given[rows]
        return Placement(self.entry[rows], self.timeline[rows], self.begin[rows], self.end[rows], given)


def isolating(timelines: Timelines, precursor_mz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a row of `precursor_mz` and a timeline that isolates it."""
    found = np.stack([segments.timeline_of(precursor_mz) for segments in timelines.segments])
    return np.nonzero(found >= 0)[1], found[found >= 0]


def place(timelines: Timelines, entry: np.ndarray, timeline: np.ndarray, rt: np.ndarray, tolerance: float) -> Placement:
    begin, end = (timelines.position_at(timeline, rt + side * tolerance).astype(np.int32) for side in (-1, 1))
    return Placement(entry.astype(np.int32), timeline.astype(np.int32), begin, end)


def peak_shape(timelines: Timelines, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Per timeline: a peak's sigma in scans, and the rows each side of an apex."""
    sigma = np.clip(calibration.peak_sigma_minutes / timelines.spacing_minutes, MIN_SIGMA_SCANS, MAX_SIGMA_SCANS)
    return sigma, np.minimum(np.round(WINDOW_SIGMAS * sigma), CONSTANTS["MAX_ROWS"] // 2).astype(np.int32)


def make_assays(
    library: AssayTable, length: np.ndarray, timelines: Timelines, calibration: Calibration, placement: Placement
) -> np.ndarray:
    entry, timeline = placement.entry, placement.timeline
    sigma, half_rows = (values[timeline] for values in peak_shape(timelines, calibration))
    first = np.maximum(placement.begin - half_rows, timelines.begin[timeline])
    assays = np.empty(len(entry), TYPES["Assay"])
    assays["first"], assays["scans"] = first, np.minimum(placement.end + half_rows, timelines.end[timeline]) - first
    assays["search_begin"], assays["search_end"] = placement.begin - first, placement.end - first
    assays["sigma_scans"], assays["half_rows"] = sigma, half_rows
    for column, name in enumerate(("given_apex", "given_start", "given_end")):
        assays[name] = -1 if placement.given is None else placement.given[:, column] - first
    assays["noise"], assays["survey_noise"] = timelines.noise[timeline], timelines.survey_noise[timeline]

    assays["expected_rt"] = rt = calibration.to_run_rt(library.rt[entry]).astype(np.float32)
    rt = np.clip(rt, *timelines.rt_span)
    assays["precursor_mz"] = calibration.ms1.observed(library.precursor_mz[entry], rt)
    assays["charge"], assays["length"] = library.charge[entry], length[entry]
    centre, sd = calibration.calibrant_library_rt
    assays["rt_rarity"] = np.minimum(((library.rt[entry] - centre) / sd) ** 2, 16) if sd else 0
    if native := compiled.library():
        _fill_fragments_natively(native, assays, library, entry, rt, calibration)
    else:
        _fill_fragments(assays, library, length, entry, rt, calibration)
    return assays


def _fill_fragments(
    assays: np.ndarray,
    library: AssayTable,
    length: np.ndarray,
    entry: np.ndarray,
    rt: np.ndarray,
    calibration: Calibration,
) -> None:
    mz = library.fragment_mz.take(entry, axis=0)
    assays["fragments"] = np.count_nonzero(mz, axis=1)
    assays["mz"] = calibration.ms2.observed(mz.astype(np.float64), rt[:, None]) * (mz > 0)
    assays["weight"] = corrected_weights(library, length, entry, calibration.intensity_correction)
    assays["fragment_charge"] = np.maximum(library.fragment_charge.take(entry, axis=0), 1)
    ion_type, number = library.fragment_type.take(entry, axis=0), library.fragment_number.take(entry, axis=0)
    is_y = ion_type == ord("y")
    assays["ion"] = (number + is_y * Y_SERIES) * ((is_y | (ion_type == ord("b"))) & (number < 64))


def _fill_fragments_natively(
    native: CDLL, assays: np.ndarray, library: AssayTable, entry: np.ndarray, rt: np.ndarray, calibration: Calibration
) -> None:
    ms2 = calibration.ms2
    compiled.call(
        native.fill_fragments,
        len(entry),
        np.ascontiguousarray(entry, np.int32),
        *(np.ascontiguousarray(values, np.float32) for values in (library.fragment_mz, library.fragment_intensity)),
        *(
            np.ascontiguousarray(values, np.uint8)
            for values in (library.fragment_type, library.fragment_number, library.fragment_charge)
        ),
        ms2.error(np.zeros(1), rt).astype(np.float32),
        float(ms2.per_mz),
        ms2.unit == "ppm",
        *correction_table(tuple(calibration.intensity_correction)),
        assays,
    )
