"""One peptide's chromatograms across runs, from a results blib and its runs."""

import logging
import os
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
from osprey_gpu.output.peptide_traces import MOBILITY_TOLERANCE, Traces, extract_traces
from osprey_gpu.output.traces import ion_label, mobility_chart, trace_chart
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run
from osprey_gpu.spectra.sniff import RUN_SUFFIXES, run_name

log = logging.getLogger(__name__)

ION_MATCH_MZ = 0.01
UNCALIBRATED = {False: MassCalibration("ppm", 20.0), True: MassCalibration("mz", 0.5)}  # by unit resolution


@dataclass(frozen=True)
class _Panel:
    run_name: str
    peak: StoredPeak | None
    traces: Traces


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

    `peptide` is a plain sequence (all its modified forms) or a modified one. `mzml` names runs, in any format
    that a search reads; without it, every run of the blib is drawn, from where it was searched or from the blib's
    folder. `same_scale` gives the runs one intensity axis.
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
    beside = _runs_in(blib.parent)
    found = []
    for name, run in by_name.items():
        places = [Path(run.path), Path(f"{run.path}.gz"), blib.with_name(run.file_name), *beside.get(name, [])]
        # Unlike Path.exists, this takes a folder that may not be entered as holding nothing.
        found += [(run, path) for path in filter(os.path.exists, places) if _is_named_as_run(path)][:1]
    if not found:
        raise InputError(blib, "its runs are neither where they were searched nor beside it: name them with -i")
    if len(found) < len(runs):
        log.warning("%d of %d runs are left out: their files were not found", len(runs) - len(found), len(runs))
    return found


def _is_named_as_run(path: Path) -> bool:
    return path.name.lower().endswith(RUN_SUFFIXES)


def _runs_in(folder: Path) -> dict[str, list[Path]]:
    """By run name: a run may be there in another format than the one that was searched."""
    runs: dict[str, list[Path]] = {}
    for path in sorted(filter(_is_named_as_run, folder.glob("*"))):
        runs.setdefault(run_name(path), []).append(path)
    return runs


def _panels(run: Run, stored: StoredRun, precursors: Sequence[StoredPrecursor]) -> list[_Panel]:
    mass = stored.ms2 or UNCALIBRATED[run.unit_resolution]
    panels = []
    for precursor in precursors:
        peak = precursor.peaks.get(stored.file_id)
        place = peak or _middle_peak(precursor)  # without a peak, look where other runs have it
        traces = extract_traces(run, precursor.mz, precursor.fragment_mz[:MAX_FRAGMENTS], mass, place)
        panels.append(_Panel(run_name(run.path), peak, traces))
    return panels


def _middle_peak(precursor: StoredPrecursor) -> StoredPeak:
    by_time = sorted(precursor.peaks.values(), key=lambda peak: peak.start_rt)
    return by_time[len(by_time) // 2]


def _section(precursor: StoredPrecursor, panels: Sequence[_Panel], same_scale: bool) -> charts.Html:
    labels = _ion_labels(precursor.modified_sequence, precursor.fragment_mz[:MAX_FRAGMENTS])
    limits = (0.0, 1.04 * max(panel.traces.intensity.max(initial=0) for panel in panels)) if same_scale else None
    figures = []
    for panel in panels:
        peak, traces = panel.peak, panel.traces
        boundaries = (peak.start_rt, peak.end_rt) if peak else None
        figure = trace_chart(panel.run_name, traces.rt_minutes, traces.intensity, labels, boundaries, limits)
        figures.append(charts.captioned(figure, _caption(panel)))
        if traces.mobilogram and peak and peak.mobility:
            window = (peak.mobility - MOBILITY_TOLERANCE, peak.mobility + MOBILITY_TOLERANCE)
            figure = mobility_chart(f"Mobility: {panel.run_name}", *traces.mobilogram, labels, window)
            figures.append(charts.captioned(figure, "within the peak; the traces are of the shaded stretch"))
    explanation = " \xb7 ".join([f"m/z {precursor.mz:.4f}", *precursor.proteins])
    return charts.section(f"{precursor.modified_sequence} {precursor.charge}+", explanation, charts.grid(figures))


def _caption(panel: _Panel) -> str:
    peak, traces = panel.peak, panel.traces
    if not len(traces.rt_minutes):
        return "not isolated in this run at this time"
    facts = ["not found" if peak is None else "identified" if peak.identified else "only integrated"]
    if peak and peak.q_value is not None:
        facts.append(f"q = {peak.q_value:.2g}")
    if peak and peak.mobility:
        facts.append(f"1/K0 = {peak.mobility:.3f}")
    if traces.faims_volts:
        facts.append(f"FAIMS {traces.faims_volts:g} V")
    return ", ".join(facts)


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
