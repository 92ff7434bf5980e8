"""The rows of one run's final table for the forms that won a peak in any run."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.experiment.alignment import Alignment
from osprey_gpu.experiment.confidence import find, pick
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.experiment.placement import DETECTION_LEEWAY
from osprey_gpu.experiment.second_pass import Action
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.errors import form_q_values
from osprey_gpu.forms.final_table import Table
from osprey_gpu.forms.findings import Renumbering
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.forms.sites.winners import Contest, site_probabilities


@dataclass(frozen=True)
class WonForms:
    """By ascending placement, and then variant."""

    placement: np.ndarray
    variant: np.ndarray
    common_rt: np.ndarray  # the same for the variants of a placement


def form_rows(
    contest: Contest, isomers: Isomers, won: WonForms, entry: np.ndarray, findings: Findings, alignment: Alignment
) -> Table:
    """`entry` is that of each won form. One that has no peak here is integrated at its time, unless that is taken."""
    shortlist, sites, peaks = findings.shortlist, findings.sites, contest.peaks
    assert sites is not None
    winner, variants = contest.winners(), len(isomers.composition)
    expected_rt = alignment.to_run(won.common_rt)
    peak = _peak_of_forms(contest, winner, won, shortlist.across_runs)
    lead = pick(contest.best, peak, -1)
    own = find(peaks.peak * variants + isomers.variant[peaks.member], peak * variants + won.variant)
    own[peak < 0] = -1

    rows = {"entry": entry, "expected_rt": expected_rt, "action": np.where(peak >= 0, Action.SWITCH, Action.INTEGRATE)}
    before, after = shortlist.minutes_before[entry], shortlist.minutes_after[entry]
    for name, unseen in (("apex_rt", expected_rt), ("start_rt", expected_rt - before), ("end_rt", expected_rt + after)):
        rows[name] = np.where(peak >= 0, pick(getattr(peaks, name), lead, 0), unseen)
    rows["evidence"] = pick(peaks.evidence, own, Evidence.INTEGRATED)
    rows["score"] = pick(peaks.score, own, np.nan)
    rows |= {name: pick(getattr(peaks, name), own, 1) for name in ("precursor_q", "peptide_q", "pep")}

    is_identified = own >= 0
    probability = pick(contest.probability[winner], peak, 0)
    rows["peptidoform_q"] = rows["precursor_q"].copy()
    form_q = form_q_values(rows["pep"][is_identified], rows["precursor_q"][is_identified], probability[is_identified])
    rows["peptidoform_q"][is_identified] = np.maximum(form_q, rows["precursor_q"][is_identified])
    of_peak = entry[np.searchsorted(won.placement, contest.placement[winner])]
    probabilities = site_probabilities(contest, isomers, sites.kind[of_peak], sites.place[of_peak])
    rows["site_probability"] = pick(probabilities, peak, np.nan)

    is_free = shortlist.across_runs & ~_is_taken(isomers.composition[won.variant], expected_rt, contest, isomers)
    return {name: column[(peak >= 0) | is_free] for name, column in rows.items()}


def with_site_columns(table: Table, renumbering: Renumbering, findings: Findings, isomers: Isomers) -> Table:
    """For rows that took part in no contest: sure if the form is the only one, and else without confidence."""
    assert findings.sites is not None
    entry = renumbering.new_entries(table["entry"])
    member = find(isomers.entry, table["entry"])
    has_others = isomers.is_contested | ~isomers.placements.is_complete[isomers.composition]
    is_untried = (member >= 0) & has_others[isomers.variant[member]]
    is_known = ~is_untried & (table["evidence"] != Evidence.INTEGRATED)
    return table | {
        "peptidoform_q": np.where(is_untried, 1, table["precursor_q"]),
        "site_probability": np.where(is_known[:, None], findings.sites.is_written[entry], np.nan).astype(np.float32),
    }


def _peak_of_forms(contest: Contest, winner: np.ndarray, won: WonForms, across_runs: bool) -> np.ndarray:
    """For each form, the clearest peak that its placement won near its time in the experiment; -1 for none."""
    placement = contest.placement[winner]
    distance = np.abs(contest.common_rt - won.common_rt[np.searchsorted(won.placement, placement)])
    near = np.flatnonzero((distance <= DETECTION_LEEWAY * contest.tolerance_minutes) | (not across_runs))
    chosen = near[best_of_groups(contest.clarity(winner[near]), placement[near])]
    return pick(chosen, find(placement[chosen], won.placement), -1)


def _is_taken(composition: np.ndarray, rt_minutes: np.ndarray, contest: Contest, isomers: Isomers) -> np.ndarray:
    """Whether each time lies within a peak of that composition."""
    peaks = contest.peaks.take(contest.best)
    span = 2 * max(np.abs(rt_minutes).max(initial=0), peaks.end_rt.max(initial=0)) + 1
    # The compositions' time axes are laid end to end. A time is in a peak if more have started than have ended.
    offset, time = (
        isomers.composition[isomers.variant[peaks.member]] * float(span),
        composition * float(span) + rt_minutes,
    )
    return np.searchsorted(np.sort(offset + peaks.start_rt), time) > np.searchsorted(
        np.sort(offset + peaks.end_rt), time
    )
