"""What to look for: an assay for every identified precursor and stretch of retention time."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.features.isotopes import ISOTOPE_SPACING, isotope_patterns
from osprey_gpu.features.settings import FeatureSettings, in_seconds
from osprey_gpu.openms.identifications import PeptideHit, PeptideId
from osprey_gpu.openms.sequences import Peptide, parse_peptide

log = logging.getLogger(__name__)
_PATTERN_LENGTH = 12
_ISOTOPES_BY_PROBABILITY = 10  # how many isotope_pmin chooses from


@dataclass
class Precursor:
    hit: PeptideHit  # of its first identification
    peptide: Peptide
    internal: list[PeptideId] = field(default_factory=list)  # from the run itself
    external: list[PeptideId] = field(default_factory=list)
    mz_offset: float = 0.0  # not 0 for a control that should find nothing

    @property
    def mz(self) -> float:
        return self.peptide.mass / self.hit.charge + PROTON + self.mz_offset

    @property
    def name(self) -> str:
        return f"{'offset_' if self.mz_offset else ''}{self.hit.sequence}/{self.hit.charge}"

    @property
    def times(self) -> list[float]:
        return [each.rt_seconds for each in self.internal + self.external]


@dataclass(frozen=True)
class Assays:
    """By precursor, then time."""

    name: list[str]
    precursor: np.ndarray
    charge: np.ndarray
    precursor_mz: np.ndarray  # monoisotopic
    pattern: np.ndarray  # [assay, isotope from the monoisotopic one]
    mz: np.ndarray  # [assay, trace]; 0 for a trace that the assay lacks
    abundance: np.ndarray  # [assay, trace]; sums to 1
    low_rt_seconds: np.ndarray
    high_rt_seconds: np.ndarray


def collect_precursors(peptides: Sequence[PeptideId], settings: FeatureSettings) -> list[Precursor]:
    """Gather identifications, already cut to their best hit and marked with FFId_category, by peptide and charge."""
    precursors: dict[tuple[str, int], Precursor] = {}
    cutoff, unusable = settings.score_cutoff, []
    for each in peptides:
        hit = each.hits[0]
        if hit.is_decoy and not settings.quantify_decoys:
            continue
        if cutoff is not None and (hit.score < cutoff if each.higher_is_better else hit.score > cutoff):
            continue
        peptide = parse_peptide(hit.sequence)
        if hit.charge < 1 or not np.isfinite(each.rt_seconds + peptide.mass):
            unusable.append(hit.sequence)
            continue
        precursor = precursors.setdefault((peptide.identity, hit.charge), Precursor(hit, peptide))
        (precursor.internal if each.params["FFId_category"] == "internal" else precursor.external).append(each)
    if unusable:
        lack = "a retention time, a positive charge or a known mass"
        log.warning("%d identifications, such as %s, lack %s and are not quantified", len(unusable), unusable[0], lack)
    found = sorted(precursors.values(), key=lambda precursor: precursor.name)
    _warn_of_wrong_masses(found)
    if settings.mz_offset:
        found += [replace(each, mz_offset=settings.mz_offset, external=[]) for each in found if each.internal]
    return found


def _warn_of_wrong_masses(precursors: Sequence[Precursor]) -> None:
    wrong = [
        each.name
        for each in precursors
        if all(abs(one.mz - each.mz) * each.hit.charge > 3.5 for one in each.internal + each.external)
    ]
    if wrong:
        log.warning("The sequence does not give the identified m/z of %d precursors, such as %s", len(wrong), wrong[0])


def external_rt_errors(precursors: Sequence[Precursor]) -> np.ndarray:
    """External minus internal RT in seconds, for the precursors that have both."""
    return np.array(
        [
            np.median([one.rt_seconds for one in each.external]) - np.median([one.rt_seconds for one in each.internal])
            for each in precursors
            if each.internal and each.external
        ]
    )


def rt_window_seconds(precursors: Sequence[Precursor], settings: FeatureSettings) -> float:
    """Two peak widths to either side of an identification, plus what its time is uncertain by."""
    if settings.rt_window_seconds:
        return settings.rt_window_seconds
    errors, reach = np.abs(external_rt_errors(precursors)), 2 * settings.peak_width_seconds
    uncertainty = float(np.quantile(errors, settings.rt_quantile)) if len(errors) else 0.0
    return 2 * (reach + in_seconds(settings.mapping_tolerance, reach) + uncertainty)


def build_assays(precursors: Sequence[Precursor], settings: FeatureSettings) -> Assays:
    window = rt_window_seconds(precursors, settings)
    times: dict[tuple[str, float], list[float]] = defaultdict(list)
    for each in precursors:  # charge states elute together, so they share their regions
        times[each.peptide.identity, each.mz_offset] += each.times
    names, rows = [], []
    for index, each in enumerate(precursors):
        regions = _regions(times[each.peptide.identity, each.mz_offset], window)
        regions = [(low, high) for low, high in regions if any(low <= time <= high for time in each.times)]
        rows += [(index, each.hit.charge, each.mz, low, high) for low, high in regions]
        names += [f"{each.name}:{n + 1}" if len(regions) > 1 else each.name for n in range(len(regions))]
    precursor, charge, mz, low_rt, high_rt = np.array(rows).reshape(-1, 5).T
    pattern = isotope_patterns([each.peptide for each in precursors], _PATTERN_LENGTH)[precursor.astype(int)]
    isotope, abundance = _choose_isotopes(pattern, settings)
    trace_mz = np.where(abundance > 0, mz[:, None] + isotope * ISOTOPE_SPACING / charge[:, None], 0)
    log.info("%d assays for %d precursors, with an RT window of %.0f s", len(names), len(precursors), window)
    return Assays(names, precursor.astype(int), charge.astype(int), mz, pattern, trace_mz, abundance, low_rt, high_rt)


def _regions(times: list[float], window: float) -> list[tuple[float, float]]:
    """The windows around the times, merged where they overlap."""
    regions: list[tuple[float, float]] = []
    for time in sorted(times):
        low = regions.pop()[0] if regions and regions[-1][1] >= time - window / 2 else time - window / 2
        regions.append((low, time + window / 2))
    return regions


def _choose_isotopes(pattern: np.ndarray, settings: FeatureSettings) -> tuple[np.ndarray, np.ndarray]:
    """Per assay and trace, the isotope's number and its share of the chosen ones."""
    if settings.isotope_pmin:
        pattern = pattern[:, :_ISOTOPES_BY_PROBABILITY]
        chosen = pattern >= np.minimum(settings.isotope_pmin, pattern.max(axis=1, keepdims=True))
    else:
        chosen = np.broadcast_to(np.arange(pattern.shape[1]) < settings.n_isotopes, pattern.shape)
    isotope = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max(initial=1)]
    abundance = np.take_along_axis(pattern * chosen, isotope, axis=1)
    return isotope, abundance / abundance.sum(axis=1, keepdims=True)
