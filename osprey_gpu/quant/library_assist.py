"""Quantities from a fit of the library's fragment pattern, which exposes interference: it only ever adds signal."""

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import map_chunks
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.fasta import residues
from osprey_gpu.quant.settings import LibraryAssist
from osprey_gpu.quant.stats import counts, ratio, total
from osprey_gpu.quant.transitions import Transitions

log = logging.getLogger(__name__)

MAX_DROPPED = 5


@dataclass(frozen=True)
class LibraryFit:
    scale: np.ndarray  # [precursor, sample]: area = scale x library intensity; NaN with too few fragments
    dropped: np.ndarray  # [precursor, fragment, sample]: the step, from 1, that dropped it; else 0


def fit_library(area: np.ndarray, expected: np.ndarray, settings: LibraryAssist) -> LibraryFit:
    """Scale `expected`, [precursor, fragment] with NaN for none, to `area`, [precursor, fragment, sample]."""
    precursors, fragments, samples = area.shape
    pattern = np.repeat(expected, samples, axis=0)
    scales = area.transpose(0, 2, 1).reshape(-1, fragments) / pattern  # a row for each fit: what each fragment implies
    dropped, scale = np.zeros(scales.shape, np.int8), np.full(len(scales), np.nan)
    active = np.flatnonzero(counts(scales) >= settings.min_matched_fragments)
    for step in range(1, MAX_DROPPED + 2):
        implied = scales[active]
        if settings.fitting_method == "median_polish":
            scale[active] = np.exp(stats.median(np.log(implied)))
        else:
            weights = np.where(np.isnan(implied), np.nan, pattern[active] ** 2)
            scale[active] = total(weights * implied) / total(weights)
        if not settings.remove_outliers or step > MAX_DROPPED:
            break
        too_high = np.fmax.reduce(implied, 1) > scale[active] * (1 + settings.outlier_threshold)
        active = active[too_high & (counts(implied) > settings.min_matched_fragments)]
        worst = np.nan_to_num(scales[active]).argmax(1)
        scales[active, worst], dropped[active, worst] = np.nan, step
    return LibraryFit(scale.reshape(precursors, samples), dropped.reshape(precursors, samples, -1).transpose(0, 2, 1))


def library_totals(transitions: Transitions, expected: np.ndarray, settings: LibraryAssist, workers: int) -> np.ndarray:
    """The fitted area of each [peptide, sample], summed over its charges. One that the library lacks is just summed."""
    order, offsets = precursor_rows(transitions)
    totals = np.empty((len(offsets) - 1, transitions.area.shape[1]))

    def work(precursors: np.ndarray, rows: np.ndarray) -> None:
        area, intensity = transitions.area[order[rows]], expected[order[rows]]
        pattern = np.where(intensity > 0, intensity, np.nan)
        fitted = fit_library(area, pattern, settings).scale * total(pattern)[:, None]
        totals[precursors] = np.where(counts(intensity)[:, None] > 0, fitted, total(area, 1))

    blocks.for_each_block(offsets, totals.shape[1], work, workers)
    starts = blocks.owner_offsets(transitions.peptide[order[offsets[:-1]]], len(transitions.peptides))[:-1]
    sums = np.add.reduceat(np.nan_to_num(totals, copy=False), starts)
    return np.where(sums > 0, sums, np.nan)


def precursor_rows(transitions: Transitions) -> tuple[np.ndarray, np.ndarray]:
    """The transitions in the order of their precursors, and where each precursor starts in that order."""
    keys, precursor = np.unique(_key(transitions.peptide, transitions.charge), return_inverse=True)
    order = np.argsort(precursor, kind="stable")
    return order, blocks.owner_offsets(precursor[order], len(keys))


def library_intensities(transitions: Transitions, settings: LibraryAssist) -> np.ndarray:
    """For each transition: 0 if its spectrum has no such fragment, NaN if the library has no spectrum.

    Tools spell modifications in many ways, so a spectrum is found by residues and charge, and among the modified
    forms by the number of fragments that match.
    """
    if settings.library_path is None:
        if not (transitions.library_intensity > 0).any():
            raise OspreyError("library_assist needs transition_rollup.library_assist.library_path")
        return transitions.library_intensity
    if np.isnan(transitions.product_mz).all():
        raise OspreyError("library_assist needs the column 'Product Mz' in the reports")
    from osprey_gpu.library.load import open_library
    from osprey_gpu.library.settings import LibrarySettings

    catalogue, assays = open_library(settings.library_path, LibrarySettings())
    targets = np.flatnonzero(~catalogue.is_decoy)
    sequences = pa.concat_arrays(map_chunks(lambda chunk: catalogue.sequences(targets[chunk]), len(targets)))
    known = residues(sequences).dictionary_encode()
    keys = _key(known.indices.to_numpy(), catalogue.charge[targets])
    entries = np.argsort(keys, kind="stable")
    order, offsets = precursor_rows(transitions)
    first = order[offsets[:-1]]
    sequence = pc.index_in(residues(transitions.peptides), known.dictionary).fill_null(pa.scalar(-2, pa.int32()))
    wanted = _key(sequence.to_numpy()[transitions.peptide[first]], transitions.charge[first])
    precursor, place = blocks.expand(*(np.searchsorted(keys[entries], wanted, side) for side in ("left", "right")))
    if not len(precursor):
        raise InputError(settings.library_path, "has none of the precursors in the reports")
    pair, position = blocks.expand(offsets[precursor], offsets[precursor + 1])
    row, fragments = order[position], assays.fragments(targets[entries[place]])
    distance = np.abs(fragments["mz"][pair] - np.nan_to_num(transitions.product_mz[row, None], nan=-1e9))
    found = np.where(distance.min(1) <= settings.mz_tolerance, fragments["intensity"][pair, distance.argmin(1)], 0)
    chosen = np.isin(pair, best_of_groups(np.bincount(pair, found > 0), precursor))
    expected = np.full(len(order), np.nan)
    expected[row[chosen]] = found[chosen]
    log.info("The library has %s of the %s precursors", f"{len(np.unique(precursor)):,}", f"{len(first):,}")
    return expected


def r_squared(area: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Of each sample of a [fragment, sample] fit; NaN in `area` leaves a fragment out."""
    return 1 - ratio(stats.mean((area - predicted) ** 2, 0), stats.variance(area, 0, ddof=0))


def _key(number: np.ndarray, charge: np.ndarray) -> np.ndarray:
    return number.astype(np.int64) * 256 + charge.astype(np.int64) % 256
