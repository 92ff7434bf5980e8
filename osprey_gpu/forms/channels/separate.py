"""The experiment's findings, with every channel of a peptide measured and tested at the peak of its best one."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.forms import concatenate
from osprey_gpu.experiment.confidence import find
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.findings import Channels, Findings
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.fdr.pep import posterior_error
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.channels.confidence import absent_share, channel_scores, separate_q_values
from osprey_gpu.forms.channels.decoys import decoy_count, trial_masses
from osprey_gpu.forms.channels.evidence import ChannelPeaks, channel_features
from osprey_gpu.forms.channels.partners import Partners
from osprey_gpu.forms.errors import form_q_values
from osprey_gpu.forms.final_table import FormMeasurer, Table, final_table
from osprey_gpu.forms.findings import Forms, Renumbering, next_tables, with_forms
from osprey_gpu.forms.ions import IonReader
from osprey_gpu.labels.scheme import NO_CHANNEL, Scheme
from osprey_gpu.workers import cache
from osprey_gpu.workers.worker import Worker, Workers

METHOD_VERSION = 1  # part of the caches' keys
CHUNK_TRIALS = 20_000  # whose traces are in memory at once
MAX_PARTNER_ODDS = 2.0  # a relative of a real pair shares fragments with both partners, so these can agree falsely
_ABOVE_ANY_SCORE = 1e6


@dataclass(frozen=True)
class _Sets:
    """What a run needs to know of the partners."""

    findings: Findings  # with the channels as its entries
    renumbering: Renumbering
    entry: np.ndarray  # [set, channel]
    peptide: np.ndarray
    set_of_listed: np.ndarray  # by row of the old shortlist

    @property
    def decoys(self) -> int:
        return decoy_count(len(self.entry))


def separate_channels(
    worker: Worker, workers: Workers, findings: Findings, partners: Partners, scheme: Scheme
) -> Findings:
    parent = np.tile(partners.parent, len(scheme))
    score = findings.consensus.score[np.searchsorted(findings.consensus.entry, findings.shortlist.entry)]
    best_charge = partners.parent[best_of_groups(score[partners.parent], partners.peptide)][partners.peptide]
    common_rt = np.tile(findings.shortlist.common_rt[best_charge], len(scheme))
    forms = Forms(concatenate(partners.peptides), parent, partners.fragments.ravel(), common_rt)
    separated, renumbering = with_forms(findings, partners.set_of_listed >= 0, forms)
    entry = renumbering.of_form.reshape(len(scheme), -1).T
    sets = _Sets(separated, renumbering, entry, partners.peptide, partners.set_of_listed)

    runs = findings.runs
    keys = [
        cache.fingerprint(METHOD_VERSION, run.final_key, repr(scheme.rules), partners.set_of_listed) for run in runs
    ]
    final = next_tables(runs, "channels", keys)
    stale = [run for run, new in zip(runs, final, strict=True) if not cache.holds(new.final_path, new.final_key)]
    workers.map(separate_run, stale, sets, {run.files.name: run.final_key for run in final})

    channel, number = np.full(len(separated.catalogue), NO_CHANNEL), np.arange(len(separated.catalogue))
    channel[entry], number[entry] = np.arange(len(scheme)), entry[:, :1]
    channel_q, consensus = _experiment_q(final, sets), separated.consensus
    return replace(
        separated,
        runs=final,
        consensus=replace(consensus, precursor_q=np.maximum(consensus.precursor_q, channel_q)),
        channels=Channels(scheme.names, channel, number),
        is_rejected=channel_q > worker.config.experiment_fdr,
    )


def separate_run(worker: Worker, run: ReconciledRun, sets: _Sets, keys: dict[str, str]) -> None:
    measurer = FormMeasurer(worker, run, sets.findings)
    with worker.progress.stage("channels", run.files.name), threadpool_limits(1, "blas"):
        old = run.final_table()
        old = {"peptidoform_q": old["precursor_q"], "channel_q": np.full(len(old["entry"]), np.nan)} | old
        shown, leader, is_found_itself = _leading_rows(old, sets)
        entry, channels = sets.entry[shown], sets.entry.shape[1]
        rows = {
            name: np.repeat(column[leader], channels, axis=0) for name, column in old.items() if "trace" not in name
        }
        rows["entry"] = entry.ravel()

        reader = IonReader(worker.device_run(run.files), run.calibration)
        is_identified = old["evidence"][leader] != Evidence.INTEGRATED
        scores = np.full((*entry.shape, 1 + sets.decoys), np.nan, np.float32)
        place = old["apex_rt"][leader[is_identified]], _mobilities(old, sets)[shown[is_identified]]
        scores[is_identified] = _scores(reader, sets, shown[is_identified], *place)
        rows |= _confidence(rows, scores, np.repeat(is_found_itself, channels), worker.config.run_fdr)
        tested = {"tested_entry": rows["entry"], "tested_scores": scores.reshape(entry.size, 1 + sets.decoys)}
        path = replace(run, stage="channels").final_path
        cache.save(path, keys[run.files.name], final_table(measurer, old, sets.renumbering, rows) | tested)


def _leading_rows(old: Table, sets: _Sets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sets whose peptide has a row in the run; the best row of that peptide, in any charge and channel; and
    whether the set's own charge is detected at that peak."""
    own_set = sets.set_of_listed[find(sets.renumbering.old_entry, old["entry"])]
    rows = np.flatnonzero(own_set >= 0)
    rank = np.nan_to_num(old["score"][rows].astype(float)) - _ABOVE_ANY_SCORE * old["evidence"][rows]
    leaders = rows[best_of_groups(rank, sets.peptide[own_set[rows]])]
    of_set = find(sets.peptide[own_set[leaders]], sets.peptide)
    lead, apex_rt = leaders[of_set[own_set[rows]]], old["apex_rt"][rows]
    is_at_peak = (apex_rt >= old["start_rt"][lead]) & (apex_rt <= old["end_rt"][lead])
    detected = own_set[rows[is_at_peak & (old["evidence"][rows] == Evidence.DETECTED)]]
    shown = np.flatnonzero(of_set >= 0)
    return shown, leaders[of_set[shown]], np.isin(shown, detected)


def _mobilities(old: Table, sets: _Sets) -> np.ndarray:
    """Of each set: that of its best row in the run, since each charge has its own. 0 without one."""
    own_set = sets.set_of_listed[find(sets.renumbering.old_entry, old["entry"])]
    rows, mobility = np.flatnonzero(own_set >= 0), np.zeros(len(sets.entry), np.float32)
    best = rows[best_of_groups(old["score"][rows], own_set[rows])]
    mobility[own_set[best]] = old["mobility"][best]
    return mobility


def _scores(
    reader: IonReader, sets: _Sets, chosen: np.ndarray, apex_rt: np.ndarray, mobility: np.ndarray
) -> np.ndarray:
    """[chosen set, channel, trial]; NaN for a channel that the run does not isolate."""
    catalogue, shortlist, entry = sets.findings.catalogue, sets.findings.shortlist, sets.entry[chosen]
    scores = np.full((*entry.shape, 1 + sets.decoys), np.nan, np.float32)
    if not len(entry):
        return scores
    separation = shortlist.faims_volts[entry].ravel(), np.repeat(mobility, entry.shape[1])
    timeline = reader.isolating(catalogue.precursor_mz[entry].ravel(), *separation).reshape(entry.shape)
    precursor_mz, fragment_mz = (each[chosen] for each in trial_masses(sets.findings, sets.entry))
    charge = catalogue.charge[entry[:, 0]]
    peaks = ChannelPeaks(apex_rt, mobility, charge, timeline, precursor_mz, fragment_mz, shortlist.fragments[entry])
    size = CHUNK_TRIALS // scores[0].size
    parts = map_chunks(lambda rows: channel_features(reader, peaks.take(rows)), len(entry), size=size)
    is_isolated = timeline >= 0
    features = {name: np.concatenate([part[name] for part in parts])[is_isolated] for name in parts[0]}
    scores[is_isolated] = channel_scores(features, catalogue.family[entry[is_isolated]] % 2)
    return scores


def _confidence(rows: Table, scores: np.ndarray, is_found_itself: np.ndarray, run_fdr: float) -> Table:
    """Channel by channel, since one may be nearly always there and another never. `rows` has the leaders' values."""
    channel_q, channel_pep, likelihood_ratio, form_q = np.ones((4, *scores.shape[:2]))
    tested_rows = [np.flatnonzero(~np.isnan(own[:, 0])) for own in scores.transpose(1, 0, 2)]
    for channel, tested in enumerate(tested_rows):
        if len(tested):
            own, trials = scores[tested, channel], scores.shape[2]
            absent, is_decoy = absent_share(own), np.arange(own.size) % trials > 0
            channel_q[tested, channel] = separate_q_values(own, absent)
            channel_pep[tested, channel] = posterior_error(own.ravel(), is_decoy, absent / (trials - 1))[::trials]
            likelihood_ratio[tested, channel] = absent / channel_pep[tested, channel]
    channels = scores.shape[1]
    peak_pep, peak_q = _peak_pep(rows["pep"][::channels], likelihood_ratio, scores), rows["precursor_q"][::channels]
    for channel, tested in enumerate(tested_rows):
        form_q[tested, channel] = form_q_values(peak_pep[tested], peak_q[tested], 1 - channel_pep[tested, channel])
    q = np.maximum.reduce([rows["precursor_q"], channel_q.ravel(), form_q.ravel()])
    found = np.where(is_found_itself, Evidence.DETECTED, Evidence.TRANSFERRED)
    return {
        "evidence": np.where(q <= run_fdr, found, Evidence.INTEGRATED),
        "precursor_q": q,
        "peptide_q": q,
        "channel_q": channel_q.ravel(),
        "peptidoform_q": np.maximum(rows["peptidoform_q"], q),
        "pep": (1 - (1 - peak_pep[:, None]) * (1 - channel_pep)).ravel(),
    }


def _peak_pep(pep: np.ndarray, likelihood_ratio: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The search's PEP of each peak, updated by the channels beside the best one, which it did not see.

    At a false peak they would score as decoys do. `likelihood_ratio` [set, channel] is that of a true peak to that.
    """
    is_best = np.arange(scores.shape[1]) == np.nan_to_num(scores[:, :, 0], nan=-np.inf).argmax(axis=1)[:, None]
    ratio = np.minimum(np.where(is_best, 1, likelihood_ratio).prod(axis=1), MAX_PARTNER_ODDS)
    return pep / (pep + (1 - pep) * ratio)


def _experiment_q(runs: list[ReconciledRun], sets: _Sets) -> np.ndarray:
    """For each entry, by its best run against its decoys' best runs; 0 for one that is no channel."""
    best = np.full((len(sets.findings.catalogue), 1 + sets.decoys), np.nan, np.float32)
    for run in runs:
        entry, scores = run.final("tested_entry", "tested_scores")
        best[entry] = np.fmax(best[entry], scores)
    q = np.zeros(len(best))
    q[sets.entry] = 1
    for entry in sets.entry.T:
        tested = entry[~np.isnan(best[entry, 0])]
        if len(tested):
            q[tested] = separate_q_values(best[tested], absent_share(best[tested]))
    return q
