"""One peptide's chromatograms across runs, from a results blib and its mzML files."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from osprey_gpu import charts
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.errors import InputError
from osprey_gpu.output.blib_lookup import StoredPeak, StoredPrecursor, StoredRun, read_peptide
from osprey_gpu.output.traces import ion_label, trace_chart
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run
from osprey_gpu.spectra.sniff import run_name

log = logging.getLogger(__name__)

MARGIN_PEAK_WIDTHS = 1.5
ION_MATCH_MZ = 0.01
UNCALIBRATED = {False: MassCalibration("ppm", 20.0), True: MassCalibration("mz", 0.5)}  # by unit resolution


@dataclass(frozen=True)
class _Panel:
    run_name: str
    peak: StoredPeak | None
    rt_minutes: np.ndarray
    intensity: np.ndarray  # [fragment, scan]


def plot_peptide(
    blib: str | PathLike[str],
    peptide: str,
    output: str | PathLike[str] | None = None,
    *,
    mzml: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
    charge: int | None = None,
    same_scale: bool = False,
    threads: int = 1,
) -> charts.Html:
    """An HTML page with a chart for each precursor of `peptide` and each run; also written to `output` if given.

    `peptide` is a plain sequence (all its modified forms) or a modified one. Without `mzml`, every run of the blib
    is drawn, from where it was searched or from the blib's folder. `same_scale` gives the runs one intensity axis.
    """
    precursors, runs = read_peptide(Path(blib), peptide, charge)
    given = [mzml] if isinstance(mzml, str | PathLike) else mzml
    panels = []
    for stored, path in _locate(Path(blib), runs, [Path(path) for path in given]):
        panels.append(_panels(read_run(path, threads), stored, precursors))
    sections = [
        _section(precursor, of_precursor, same_scale)
        for precursor, of_precursor in zip(precursors, zip(*panels, strict=True), strict=True)
    ]
    title, subtitle = peptide.upper(), f"Fragment traces, with the boundaries in {Path(blib).name} shaded."
    if output is not None:
        charts.write_page(Path(output), title, subtitle, sections)
    return charts.page(title, subtitle, sections)


def _locate(blib: Path, runs: Sequence[StoredRun], given: Sequence[Path]) -> list[tuple[StoredRun, Path]]:
    by_name = {Path(run.file_name).stem: run for run in runs}
    for path in given:
        if run_name(path) not in by_name:
            raise InputError(path, f"is not a run of {blib}, which has {', '.join(list(by_name)[:5])}")
    if given:
        return [(by_name[run_name(path)], path) for path in given]
    found = []
    for name, run in by_name.items():
        places = (run.path, blib.with_name(run.file_name), blib.with_name(f"{name}.mzML"))
        paths = [Path(f"{place}{suffix}") for place in places for suffix in ("", ".gz")]
        found += [(run, path) for path in paths if ".mzml" in path.name.lower() and path.is_file()][:1]
    if not found:
        raise InputError(blib, "its mzML files are neither where they were searched nor beside it: name them with -i")
    if len(found) < len(runs):
        log.warning("%d of %d runs are left out: their mzML files were not found", len(runs) - len(found), len(runs))
    return found


def _panels(run: Run, stored: StoredRun, precursors: Sequence[StoredPrecursor]) -> list[_Panel]:
    panels = []
    for precursor in precursors:
        peak = precursor.peaks.get(stored.file_id)
        peaks = [peak] if peak else precursor.peaks.values()  # without one, look where other runs have it
        start, end = np.median([(each.start_rt, each.end_rt) for each in peaks], axis=0)
        traces = _extract(run, precursor, stored.ms2 or UNCALIBRATED[run.unit_resolution], start, end)
        panels.append(_Panel(run_name(run.path), peak, *traces))
    return panels


def _extract(
    run: Run, precursor: StoredPrecursor, mass: MassCalibration, start_rt: float, end_rt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times and [fragment, scan] intensities from every window that holds the precursor, at its best FAIMS voltage."""
    windows, margin = run.windows, MARGIN_PEAK_WIDTHS * (end_rt - start_rt)
    isolates = (windows.ms_level == 2) & (windows.low_mz <= precursor.mz) & (precursor.mz <= windows.high_mz)
    near = (run.rt_minutes >= start_rt - margin) & (run.rt_minutes <= end_rt + margin)
    scans = np.flatnonzero(isolates[run.window] & near)
    scans = scans[np.argsort(run.rt_minutes[scans], kind="stable")]
    fragment_mz, times = precursor.fragment_mz[:MAX_FRAGMENTS], run.rt_minutes[scans]
    intensity = np.zeros((len(fragment_mz), len(scans)))
    for column, scan in enumerate(scans.tolist()):
        intensity[:, column] = _matched(run, scan, fragment_mz, mass)
    if not len(scans):
        return times, intensity
    voltage = np.unique(windows.faims_volts[run.window[scans]], return_inverse=True)[1]
    signal = np.bincount(voltage, intensity.sum(axis=0) * ((times >= start_rt) & (times <= end_rt)))
    best = voltage == signal.argmax()
    return times[best], intensity[:, best]


def _matched(run: Run, scan: int, fragment_mz: np.ndarray, mass: MassCalibration) -> np.ndarray:
    """The most intense peak within the tolerance of each fragment's corrected m/z."""
    peaks = slice(run.first_peak[scan], run.first_peak[scan] + run.peak_count[scan])
    error = run.mz[peaks] - fragment_mz[:, None]
    if mass.unit == "ppm":
        error *= 1e6 / fragment_mz[:, None]
    expected = mass.offset + mass.per_mz * fragment_mz[:, None] + mass.per_minute * run.rt_minutes[scan]
    return np.where(np.abs(error - expected) <= mass.tolerance, run.intensity[peaks], 0).max(axis=1, initial=0)


def _section(precursor: StoredPrecursor, panels: Sequence[_Panel], same_scale: bool) -> charts.Html:
    labels = _ion_labels(precursor.modified_sequence, precursor.fragment_mz[:MAX_FRAGMENTS])
    limits = (0.0, 1.04 * max(panel.intensity.max(initial=0) for panel in panels)) if same_scale else None
    figures = []
    for panel in panels:
        boundaries = (panel.peak.start_rt, panel.peak.end_rt) if panel.peak else None
        figure = trace_chart(panel.run_name, panel.rt_minutes, panel.intensity, labels, boundaries, limits)
        figures.append(charts.captioned(figure, _caption(panel)))
    explanation = " \xb7 ".join([f"m/z {precursor.mz:.4f}", *precursor.proteins])
    return charts.section(f"{precursor.modified_sequence} {precursor.charge}+", explanation, charts.grid(figures))


def _caption(panel: _Panel) -> str:
    if not len(panel.rt_minutes):
        return "not isolated in this run at this time"
    if panel.peak is None:
        return "not found"
    verdict = "identified" if panel.peak.identified else "only integrated"
    return verdict if panel.peak.q_value is None else f"{verdict}, q = {panel.peak.q_value:.2g}"


def _ion_labels(modified_sequence: str, fragment_mz: np.ndarray) -> list[str]:
    """The blib does not name its fragments: those that are b or y ions get their names, the rest their m/z."""
    from pyteomics.mass import calculate_mass, nist_mass, std_aa_mass

    residues = re.findall(r"([A-Z])(?:\[([-+]?\d+\.?\d*)\])?", modified_sequence)
    masses = np.array([std_aa_mass.get(letter, 0.0) + float(shift or 0) for letter, shift in residues])
    ladders = {"y": np.cumsum(masses[::-1]) + calculate_mass(formula="H2O"), "b": np.cumsum(masses)}
    ions = {
        ion_label(f"{kind}{number}", charge): mass / charge + nist_mass["H+"][0][0]
        for charge in (1, 2, 3)
        for kind, ladder in ladders.items()
        for number, mass in enumerate(ladder[:-1], start=1)
    }
    return [
        next((name for name, ion_mz in ions.items() if abs(ion_mz - mz) <= ION_MATCH_MZ), f"{mz:.2f}")
        for mz in fragment_mz
    ]
