"""Identifications -> assays -> isotope traces -> candidates -> one feature per precursor -> elution models."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.backend.select import select_backend
from osprey_gpu.engine.traces import extract_traces
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.features import exports, records
from osprey_gpu.features.assays import Assays, Precursor, build_assays, collect_precursors
from osprey_gpu.features.candidates import Candidates, find_candidates
from osprey_gpu.features.models import fit_each_trace, fit_features
from osprey_gpu.features.selection import is_offset, label_candidates, select_features
from osprey_gpu.features.settings import FeatureFiles, FeatureSettings
from osprey_gpu.openms.elements import Params
from osprey_gpu.openms.featurexml import read_featurexml, write_featurexml
from osprey_gpu.openms.identifications import Identifications
from osprey_gpu.openms.idxml import read_idxml
from osprey_gpu.openms.sequences import parse_peptide
from osprey_gpu.output.tables import write_table
from osprey_gpu.spectra.reader import read_ms1

log = logging.getLogger(__name__)


def find_features(files: FeatureFiles, settings: FeatureSettings | None = None, threads: int = 1) -> pa.Table:
    """Quantify identified peptides in a run's MS1 scans. Writes the outputs that `files` names; returns the table."""
    settings = settings or FeatureSettings()
    if files.candidates_in:
        stored, unassigned, params = read_featurexml(files.candidates_in)
        candidates = records.from_features(stored, files.candidates_in)
    else:
        candidates, unassigned, params = _search(files, settings, threads)
    if (candidates.values["feature_class"] == "unknown").any():
        from osprey_gpu.features.classifier import classify  # scikit-learn is slow to import

        grid = classify(candidates, settings, threads)
        if files.xval_out:
            write_table([grid], files.xval_out)
    if files.candidates_out:
        every = records.to_features(candidates, settings.tolerance, with_points=True)
        write_featurexml(files.candidates_out, every, len(candidates), unassigned, params)
    features, modelled = select_features(candidates, settings.svm_min_probability), settings.model != "none"
    _log_summary(features, candidates)
    if modelled:
        features = fit_features(features, settings)
    table = records.to_table(features)
    if files.out:
        trace_models = fit_each_trace(features, settings) if modelled and settings.each_trace else []
        chosen = records.to_features(features, settings.tolerance, modelled, trace_models)
        write_featurexml(files.out, chosen, len(features), unassigned, params)
    if table_path := files.table_out or (files.out and files.out.with_suffix(".features.tsv")):
        write_table([table], table_path)
        log.info("Wrote %s", " and ".join(str(path) for path in (files.out, table_path) if path))
    return table


def _search(files: FeatureFiles, settings: FeatureSettings, threads: int) -> tuple[Candidates, Identifications, Params]:
    """The labelled candidates, the identifications that none of them holds, and the map's parameters."""
    if files.mzml is None or files.ids is None:
        raise OspreyError("give the run (-in) and its identifications (-id), or -candidates_in")
    identifications = _best_hits(files.ids, "internal")
    if files.external_ids:
        identifications.extend(_best_hits(files.external_ids, "external"))
    precursors = collect_precursors(identifications.peptides, settings)
    assays = build_assays(precursors, settings)
    candidates = _extract(files.mzml, assays, files.chromatograms_out, settings, threads)
    if files.library_out:
        exports.write_library(files.library_out, assays, precursors)
    label_candidates(candidates, precursors, settings)
    _warn_of_few_peaks(candidates, precursors, files.ids)
    assigned = {id(peptide) for peptides in candidates.peptides for peptide in peptides}
    identifications.peptides = [peptide for peptide in identifications.peptides if id(peptide) not in assigned]
    return candidates, identifications, {"spectra_data": [str(files.mzml.resolve())]}


def _best_hits(path: Path, category: str) -> Identifications:
    found = read_idxml(path)
    found.peptides = [
        replace(each, hits=each.ranked_hits()[:1], params=each.params | {"FFId_category": category})
        for each in found.peptides
        if each.hits
    ]
    try:
        for each in found.peptides:
            parse_peptide(each.hits[0].sequence)
    except OspreyError as error:
        raise InputError(path, str(error)) from error
    if not found.peptides:
        log.warning("%s holds no peptide hits", path)
    return found


def _extract(
    mzml: Path, assays: Assays, traces_out: Path | None, settings: FeatureSettings, threads: int
) -> Candidates:
    run, backend = read_ms1(mzml, threads), select_backend(settings.backend, threads)
    count, traces, parts = len(assays.name), assays.mz.shape[1], []
    with exports.chromatogram_writer(traces_out, assays) if traces_out and count else nullcontext() as write:
        for first in range(0, max(count, 1), settings.batch_size):
            rows = np.arange(first, min(first + settings.batch_size, count))
            low, high = assays.low_rt_seconds[rows] / 60, assays.high_rt_seconds[rows] / 60
            found = extract_traces(run, backend, assays.mz[rows], low, high, settings.tolerance) if count else []
            chromatograms = [replace(each, intensity=each.intensity[:traces]) for each in found]
            if write:
                write(rows, chromatograms)
            parts.append(find_candidates(run, assays, rows, chromatograms, settings))
    return Candidates.join(parts)


def _warn_of_few_peaks(candidates: Candidates, precursors: Sequence[Precursor], ids: Path) -> None:
    identified = sum(bool(each.internal) and not each.mz_offset for each in precursors)
    found = np.count_nonzero((candidates.values["feature_class"] == "positive") & ~is_offset(candidates))
    if found < identified / 2:
        advice = "check that they are of this run, and -extract:mz_window and -detect:peak_width"
        log.warning("Only %d of the %d precursors in %s lie on a peak; %s", found, identified, ids, advice)


def _log_summary(features: Candidates, candidates: Candidates) -> None:
    offset, external = is_offset(features).sum(), (features.values["feature_class"] == "unknown").sum()
    parts = [f"{len(features) - offset - external} internal", f"{external} external"]
    if offset:
        parts.append(f"{offset} offset")
    log.info("%d features of %d candidates: %s", len(features), len(candidates), ", ".join(parts))
