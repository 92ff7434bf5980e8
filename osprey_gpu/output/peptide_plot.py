"""One peptide's chromatograms across runs, from a results blib and its runs."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path

import numpy as np

from osprey_gpu import charts
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.errors import InputError
from osprey_gpu.output.blib_forms import decides_a_site
from osprey_gpu.output.blib_lookup import StoredPeak, StoredPrecursor, StoredRun, read_peptide
from osprey_gpu.output.peptide_traces import MOBILITY_TOLERANCE, Traces, extract_traces
from osprey_gpu.output.traces import ion_label, mobility_chart, trace_chart
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run
from osprey_gpu.spectra.sniff import RUN_SUFFIXES, run_name

log = logging.getLogger(__name__)

ION_MATCH_MZ = 0.01
DECIDING_MARK = " *"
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
    sections, drawn = [], list(zip(precursors, zip(*panels, strict=True), strict=True))
    for _, same_partners in groupby(drawn, key=lambda each: each[0].partners):
        partners = list(same_partners)
        if len(partners[0][0].partners) > 1:
            sections.append(_partners_section(partners))
        sections += [_section(precursor, of_precursor, same_scale) for precursor, of_precursor in partners]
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


def _partners_section(partners: Sequence[tuple[StoredPrecursor, Sequence[_Panel]]]) -> charts.Html:
    """A chart for each run, with a line for each channel."""
    precursors, figures = [precursor for precursor, _ in partners], []
    for panels in zip(*(of_precursor for _, of_precursor in partners), strict=True):
        peak = next(filter(None, (panel.peak for panel in panels)), None)
        marks: list[charts.Mark] = [charts.Span(peak.start_rt, peak.end_rt, colour=charts.GREY)] if peak else []
        captions = []
        for precursor, panel in zip(precursors, panels, strict=True):
            marks.append(charts.Line(panel.traces.rt_minutes, panel.traces.intensity.sum(axis=0), precursor.channel))
            captions.append(f"{precursor.channel}: {_caption(panel)}")
        chart = charts.Chart(panels[0].run_name, marks, "Retention time (min)", "Intensity", height=150)
        figures.append(charts.captioned(chart, "; ".join(captions)))
    title = f"All channels of {precursors[0].modified_sequence} {precursors[0].charge}+"
    return charts.section(title, "The sum of the fragments that no partner shares", charts.grid(figures))


def _section(precursor: StoredPrecursor, panels: Sequence[_Panel], same_scale: bool) -> charts.Html:
    labels = _ion_labels(precursor.modified_sequence, precursor.fragment_mz[:MAX_FRAGMENTS])
    labels, undeciding = _marked(labels, precursor)
    limits = (0.0, 1.04 * max(panel.traces.intensity.max(initial=0) for panel in panels)) if same_scale else None
    figures = []
    for panel in panels:
        peak, traces = panel.peak, panel.traces
        boundaries = (peak.start_rt, peak.end_rt) if peak else None
        figure = trace_chart(
            panel.run_name, traces.rt_minutes, traces.intensity, labels, boundaries, limits, undeciding
        )
        figures.append(charts.captioned(figure, _caption(panel)))
        if traces.mobilogram and peak and peak.mobility:
            window = (peak.mobility - MOBILITY_TOLERANCE, peak.mobility + MOBILITY_TOLERANCE)
            figure = mobility_chart(f"Mobility: {panel.run_name}", *traces.mobilogram, labels, window)
            figures.append(charts.captioned(figure, "within the peak; the traces are of the shaded stretch"))
    facts = [precursor.channel, f"m/z {precursor.mz:.4f}", *precursor.proteins]
    if _has_rivals(precursor):
        facts.append(f"fragments marked{DECIDING_MARK} decide a site; dashed ones fit every placement")
    explanation = " \xb7 ".join(filter(None, facts))
    return charts.section(f"{precursor.modified_sequence} {precursor.charge}+", explanation, charts.grid(figures))


def _has_rivals(precursor: StoredPrecursor) -> bool:
    return any(not site.is_modified for site in precursor.sites)


def _marked(labels: list[str], precursor: StoredPrecursor) -> tuple[list[str], list[str]]:
    """The labels, with a mark on those of the fragments that decide a site, and the labels of those that do not."""
    if not _has_rivals(precursor):
        return labels, []
    end, undeciding = 1 + sum(map(str.isupper, precursor.modified_sequence)), []
    marked = []
    for label in labels:
        ion = re.match(r"([by])(\d+)", label)
        held = ion and (range(1, int(ion[2]) + 1) if ion[1] == "b" else range(end - int(ion[2]), end))
        decides = held and decides_a_site(precursor.sites, held)
        marked.append(label + DECIDING_MARK if decides else label)
        if ion and not decides:
            undeciding.append(label)
    return marked, undeciding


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
    losses = {"": 0.0} | ({" -H3PO4": calculate_mass(formula="H3PO4")} if "[+79.966" in modified_sequence else {})
    ions = {
        ion_label(f"{kind}{number}", charge) + loss: (mass - loss_da) / charge + nist_mass["H+"][0][0]
        for loss, loss_da in losses.items()
        for charge in (1, 2, 3)
        for kind, ladder in ladders.items()
        for number, mass in enumerate(ladder[:-1], start=1)
    }
    return [
        next((name for name, ion_mz in ions.items() if abs(ion_mz - mz) <= ION_MATCH_MZ), f"{mz:.2f}")
        for mz in fragment_mz
    ]
