"""Decoy channels: the same channel of another peptide, looked for at this one's peak.

Its ions are those of a real labelled peptide, so they meet the short ions of whatever elutes there as often as an
absent channel's do. Masses that were merely shifted would meet them less often, and so would a peptide of another
hydrophobicity: the donor is the nearest in time that is clear of the peak.
"""

import numpy as np

from osprey_gpu.experiment.findings import Findings

MIN_DECOYS, MAX_DECOYS = 2, 20  # for each channel of a set
ENOUGH_DECOYS = 40_000  # for each channel of the experiment
BAND_SETS = 1_000  # of neighbouring m/z, among which a donor is sought
CLEAR_PEAK_WIDTHS = 2  # between a donor's own peak and the one at which it is looked for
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
    rt = shortlist.common_rt[first].astype(np.float64)
    clear_minutes = CLEAR_PEAK_WIDTHS * np.median((shortlist.minutes_before + shortlist.minutes_after)[first])
    mz_rank = np.argsort(np.lexsort((catalogue.precursor_mz[first], catalogue.charge[first])))
    donor = np.column_stack([np.arange(len(entry)), _donors(mz_rank // BAND_SETS, rt, clear_minutes, len(trial) - 1)])
    is_near = (np.abs(rt[donor] - rt[:, None]) < clear_minutes) & (trial > 0)
    shift_da = (is_near * np.array(SHIFTS_DA)[trial // 2 % len(SHIFTS_DA)] * (-1) ** trial)[:, None]

    given = entry[donor].transpose(0, 2, 1)
    mz, charge = shortlist.fragments["mz"][given], shortlist.fragments["charge"][given]
    fragment_mz = (mz + shift_da[..., None] / np.maximum(charge, 1)) * (mz > 0)
    return catalogue.precursor_mz[given] + shift_da / catalogue.charge[given], fragment_mz.astype(np.float32)


def _donors(band: np.ndarray, rt_minutes: np.ndarray, clear_minutes: float, count: int) -> np.ndarray:
    """[set, decoy]: the next sets of its band that elute clear of it, later and earlier in turn."""
    time = band * (np.ptp(rt_minutes) + 2 * clear_minutes) + rt_minutes  # the bands' axes, end to end
    order, decoy = np.argsort(time, kind="stable"), np.arange(count)
    later = np.searchsorted(time[order], time + clear_minutes, "right")[:, None] + decoy // 2
    earlier = np.searchsorted(time[order], time - clear_minutes)[:, None] - 1 - decoy // 2
    return order[np.where(decoy % 2, earlier, later) % len(order)]
