"""Decoy channels: the same channel of another peptide, looked for at this one's peak.

Its ions are those of a real labelled peptide, so they meet the short ions of whatever elutes there as often as an
absent channel's do. Masses that were merely shifted would meet them less often.
"""

import numpy as np

from osprey_gpu.experiment.findings import Findings

MIN_DECOYS, MAX_DECOYS = 2, 20  # for each channel of a set
ENOUGH_DECOYS = 40_000  # for each channel of the experiment
STEP_SHARE = 0.013  # of the sets in order of m/z, from one donor to the next: near, but not the same precursor mass
CLEAR_PEAK_WIDTHS = 3
# For a donor that elutes too near. Each is the difference between two residues, and beyond two heavy ones.
SHIFTS_DA = (26.01565, 30.01057, 40.0313, 33.98435, 42.04695, 44.02621, 26.05203, 56.0626, 49.9793, 60.0)


def decoy_count(sets: int) -> int:
    return int(np.clip(ENOUGH_DECOYS // sets, MIN_DECOYS, MAX_DECOYS))


def trial_masses(findings: Findings, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Precursor m/z [set, channel, trial] and fragment m/z [..., fragment] for `entry` [set, channel].

    Trial 0 is the channel itself. The decoys are the same in every run.
    """
    catalogue, shortlist, first = findings.catalogue, findings.shortlist, entry[:, 0]
    trial = np.arange(1 + decoy_count(len(entry)))
    by_mz = np.lexsort((catalogue.precursor_mz[first], catalogue.charge[first]))
    donor = by_mz[(np.argsort(by_mz)[:, None] + trial * (1 + int(STEP_SHARE * len(entry)))) % len(entry)]
    rt, width = shortlist.common_rt[first], (shortlist.minutes_before + shortlist.minutes_after)[first]
    is_near = (np.abs(rt[donor] - rt[:, None]) < CLEAR_PEAK_WIDTHS * width[:, None]) & (trial > 0)
    shift_da = (is_near * np.array(SHIFTS_DA)[trial // 2 % len(SHIFTS_DA)] * (-1) ** trial)[:, None]

    given = entry[donor].transpose(0, 2, 1)
    mz, charge = shortlist.fragments["mz"][given], shortlist.fragments["charge"][given]
    fragment_mz = (mz + shift_da[..., None] / np.maximum(charge, 1)) * (mz > 0)
    return catalogue.precursor_mz[given] + shift_da / catalogue.charge[given], fragment_mz.astype(np.float32)
