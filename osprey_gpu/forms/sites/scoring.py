"""Scoring every placement at the identified peaks of one run."""

import logging
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.arrays import starts_run
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.ions import IonReader, IonSignals
from osprey_gpu.forms.sites.competition import Competition
from osprey_gpu.forms.sites.deciding_ions import DecidingIons, Ions, Sightings
from osprey_gpu.forms.sites.ion_model import fit_ion_model, log_ratios
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.forms.sites.peaks import SitePeaks, identified_peaks
from osprey_gpu.forms.sites.placements import Placements, enumerate_placements
from osprey_gpu.workers.worker import Worker

TRAINING_FORMS = 30_000  # about 5,000 peaks of singly modified peptides
MAX_TRAINING_PLACEMENTS = 40  # of one peak, so that a few long peptides do not fill the sample
LEVEL_QUANTILES = (0.15, 0.4)  # the weakest peaks are the ones that chance matches helped to pass
DONOR_SIGHTINGS = 400  # of neighbouring times, whose peptides are alike in their residues
DONOR_DISTANCE_MZ = 3.5  # beyond the isotopes of the ion itself
CHUNK_FORMS = 15_000  # whose ions' traces are in memory at once

log = logging.getLogger(__name__)


def score_placements(worker: Worker, run: ReconciledRun, isomers: Isomers) -> tuple[SitePeaks, np.ndarray]:
    """The peaks that have several placements, and the probability of each placement of each peak in turn."""
    peaks = identified_peaks(worker, run, isomers)
    reader = IonReader(worker.device_run(run.files), run.calibration)
    sightings, placements = _sightings(worker, run, isomers, peaks, reader), isomers.placements
    contested = np.flatnonzero(isomers.is_contested[isomers.variant[peaks.member]])
    probabilities = [np.empty(0)]
    if len(contested):
        with threadpool_limits(1, "blas"):  # the same sums for any thread count
            weights, temperatures = _learn(reader, sightings, isomers, worker.config.seed)
            log.debug("%s: site probabilities have the temperatures %s", run.files.name, temperatures.round(2))
            for chunk in _chunks(sightings.take(contested), placements):
                deciding = DecidingIons(reader, chunk, placements, isomers.scheme)
                competition = _competition(deciding, weights, chunk, placements)
                probabilities.append(competition.probabilities(temperatures[chunk.level_of_peak]))
    peaks = replace(peaks.take(contested), peak=sightings.take(contested).peak)
    return peaks, np.concatenate(probabilities).astype(np.float32)


def _sightings(worker: Worker, run: ReconciledRun, isomers: Isomers, peaks: SitePeaks, reader: IonReader) -> Sightings:
    entry, variant, catalogue = isomers.entry[peaks.member], isomers.variant[peaks.member], worker.catalogue
    fragments = worker.source(run).fragments(entry, run.calibration.fragment_mz_range)
    timeline = reader.isolating(catalogue.precursor_mz[entry], peaks.faims_volts, peaks.mobility)
    top_height = peaks.apex_intensity / fragments["intensity"].sum(axis=1) / reader.timelines.noise[timeline]
    kinds = isomers.composition[variant], isomers.channel[variant], catalogue.charge[entry]
    score = peaks.score[best_of_groups(peaks.score, peaks.peak)]
    level = np.searchsorted(LEVEL_QUANTILES, np.searchsorted(np.sort(score), score) / max(len(score), 1))
    return Sightings(
        peaks.peak, *kinds, timeline, peaks.apex_rt, peaks.mobility, top_height, level[peaks.peak], fragments
    )


def _learn(reader: IonReader, sightings: Sightings, isomers: Isomers, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The ion model and each level's temperature, from a sample of peaks at which decoy placements compete too."""
    sample = _sample(sightings, isomers.placements, seed)
    own, composition = np.unique(sample.composition, return_inverse=True)
    sample, compositions = replace(sample, composition=composition), isomers.placements.compositions.take(own)
    decoy_sites = compositions.decoy_sites()
    placements = enumerate_placements(compositions, compositions.allowed() | decoy_sites)
    owner = placements.composition_of(np.arange(len(placements.kinds)))
    is_possible = ~((placements.kinds > 0) & decoy_sites[owner]).any(axis=1)

    deciding = DecidingIons(reader, sample, placements, isomers.scheme)
    giving = deciding.share_giving(is_possible[deciding.placement])
    deciding.ions = _with_real_chances(reader, sample, deciding, is_impossible=giving == 0)
    weights = fit_ion_model(deciding.ions, is_given=giving == 1, is_impossible=giving == 0)
    placement = placements.of(sample.composition_of_peak)[1]
    competition, levels = _competition(deciding, weights, sample, placements), len(LEVEL_QUANTILES) + 1
    return weights, competition.fitted_temperatures(is_possible[placement], sample.level_of_peak, levels)


def _with_real_chances(reader: IonReader, sample: Sightings, deciding: DecidingIons, is_impossible: np.ndarray) -> Ions:
    """The ions, with each impossible one given the better signal of its own m/z and of a possible ion's near it.

    A wrong placement's ion is made of real residues, so other peptides give it too. Hardly any gives a decoy's.
    """
    ions, impossible, possible = deciding.ions, np.flatnonzero(is_impossible), np.flatnonzero(~is_impossible)
    if not len(possible):
        return ions
    stretch = np.argsort(np.argsort(sample.apex_rt, kind="stable"))[deciding.ion_sighting] // DONOR_SIGHTINGS
    kind = np.ravel_multi_index((stretch, ions.charge, ions.is_loss, ions.is_y), (stretch.max() + 1, 3, 2, 2))
    place = ions.mz + kind * (ions.mz.max() + DONOR_DISTANCE_MZ)
    possible = possible[np.argsort(place[possible], kind="stable")]
    donor = possible.take(np.searchsorted(place[possible], place[impossible] + DONOR_DISTANCE_MZ), mode="clip")
    sighting, own = deciding.ion_sighting[impossible], ions.signals
    other = reader.signals(sample.places, sighting, ions.mz[donor])
    is_better = other.height * other.correlation > (own.height * own.correlation)[impossible]
    signals = IonSignals(*(column.copy() for column in vars(own).values()))
    for name, column in vars(signals).items():
        column[impossible[is_better]] = getattr(other, name)[is_better]
    return replace(ions, signals=signals)


def _sample(sightings: Sightings, placements: Placements, seed: int) -> Sightings:
    compositions = placements.compositions
    modifications = np.count_nonzero(compositions.kinds, axis=1)
    with_decoys = placements.counts * (1 + 2 * modifications)  # roughly
    forms = np.bincount(sightings.peak, with_decoys[sightings.composition])
    order = np.random.default_rng(seed).permutation(len(forms))
    is_large = placements.counts[sightings.composition_of_peak] > MAX_TRAINING_PLACEMENTS
    order = order[np.argsort(is_large[order], kind="stable")]
    drawn = order[: 1 + np.searchsorted(np.cumsum(forms[order]), TRAINING_FORMS)]
    return sightings.take(np.flatnonzero(np.isin(sightings.peak, drawn)))


def _chunks(sightings: Sightings, placements: Placements) -> list[Sightings]:
    """Of whole peaks."""
    forms_so_far = np.cumsum(np.bincount(sightings.peak, placements.counts[sightings.composition]))
    starts = np.flatnonzero(starts_run((forms_so_far // CHUNK_FORMS)[sightings.peak]))
    return [sightings.take(rows) for rows in np.split(np.arange(len(sightings.peak)), starts[1:])]


def _competition(
    deciding: DecidingIons, weights: np.ndarray, sightings: Sightings, placements: Placements
) -> Competition:
    peak, placement = placements.of(sightings.composition_of_peak)
    return Competition(peak, deciding.evidence(log_ratios(deciding.ions, weights)), placements.shifts(placement))
