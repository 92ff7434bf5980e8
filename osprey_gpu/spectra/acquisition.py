"""Judging from a run's scans whether it is DIA that can be searched, and if not, what the user should do."""

import numpy as np

from osprey_gpu.spectra.windows import group_scans

_WIDER_THAN_DDA_MZ = 20.0
_MAX_FRAME_WINDOWS = 100  # of one mobility ramp; a sliding window takes several hundred places
_EARLY_MS1_SCANS = 1000
_EARLY_MS2_SCANS = 4000  # two cycles of the longest schemes

_NO_MS2 = "it has no MS2 spectra; give a DIA run, converted without an msLevel filter"
_DDA = (
    "this looks like DDA: its MS2 scans follow no scheme of isolation windows. "
    "Search it with a spectrum-centric engine such as Sage or Comet"
)
_MSX = (
    "it is multiplexed DIA (MSX), with several isolation windows in one scan. Demultiplex it first: "
    'msconvert --filter "peakPicking vendor msLevel=1-" --filter "demultiplex massError=10ppm"'
)
_DRIFT = (
    "its MS2 spectra have an ion mobility that is not 1/K0 (drift times or the like), which is not supported. "
    "Sum over it with msconvert --filter scanSumming, or search it with OpenSWATH or Skyline"
)
DDA_PASEF = "it is DDA (ddaPASEF), not diaPASEF. Search it with a spectrum-centric engine such as Sage or MSFragger"
TARGETED = "it is a targeted run (MRM or PRM) or has no scheme of DIA windows. Analyse it with Skyline"
SLIDING = (
    "its isolation window slides with ion mobility (MIDIA, synchro-PASEF, diagonal-PASEF), which is not supported; "
    "only diaPASEF with fixed windows is"
)
_NO_WINDOWS = (
    "{count:,} of its {total:,} MS2 spectra give no isolation window with a width. "
    "If it is windowed DIA, convert the vendor file again with a current msconvert"
)
_NO_TIMES = (
    "{count:,} of its {total:,} spectra have no scan start time, or one without a unit; "
    "convert the vendor file again with msconvert"
)


def usable(scans: np.ndarray) -> np.ndarray:
    """Which scans belong in a run: MS1 and MS2 of one polarity, less empty ones that lack a time or a window."""
    level = scans["ms_level"]
    incomplete = np.isnan(scans["rt_minutes"]) | ((level == 2) & np.isnan(scans["low_mz"]))
    kept = ((level == 1) | (level == 2)) & ~(incomplete & (scans["peak_count"] == 0))
    positive = kept & ~scans["negative"]
    return positive if positive.any() else kept


def _share_in_scheme(ms2: np.ndarray) -> float:
    """The share of MS2 scans that were planned rather than triggered by a peak.

    Such a scan is too wide for DDA, borders the scan before or after it, follows the same window as at another
    time, or is one of many of its window within a minute.
    """
    window = group_scans(ms2)[1].astype(np.int64)
    width, centre = ms2["high_mz"] - ms2["low_mz"], (ms2["high_mz"] + ms2["low_mz"]) / 2
    step, mean_width = np.abs(np.diff(centre)), (width[1:] + width[:-1]) / 2
    _, pair, repeats = np.unique(window[:-1] * len(ms2) + window[1:], return_inverse=True, return_counts=True)
    linked = ((step > 0.1 * mean_width) & (step < 1.25 * mean_width)) | (repeats[pair] > 1)
    planned = (width >= _WIDER_THAN_DDA_MZ) | np.append(linked, False) | np.append(False, linked)
    order = np.lexsort((ms2["rt_minutes"], window))
    earlier, later = order[:-7], order[7:]
    often = (window[earlier] == window[later]) & (ms2["rt_minutes"][later] - ms2["rt_minutes"][earlier] < 1)
    planned[earlier[often]] = planned[later[often]] = True
    return float(planned.mean())


def missing_times(scans: np.ndarray) -> str | None:
    count = np.isnan(scans["rt_minutes"]).sum()
    return _NO_TIMES.format(count=count, total=len(scans)) if count else None


def _refuse_ms2(ms2: np.ndarray, min_share_in_scheme: float) -> str | None:
    if ms2["drift"].any():
        return _DRIFT
    frame_times = ms2["rt_minutes"][ms2["high_mobility"] > 0]
    if len(frame_times) > _MAX_FRAME_WINDOWS * len(np.unique(frame_times, equal_nan=False)):
        return SLIDING
    if ms2["multiplexed"].any():
        return _MSX
    isolated = ms2[~np.isnan(ms2["low_mz"])]
    if len(isolated) and min_share_in_scheme and _share_in_scheme(isolated) < min_share_in_scheme:
        return _DDA
    return None


def early_refusal(scans: np.ndarray, declares_ms1_only: bool) -> str | None:
    """Why the run cannot be searched, if its first scans leave no doubt."""
    ms2 = scans[scans["ms_level"] == 2]
    if declares_ms1_only and not len(ms2) and len(scans) >= _EARLY_MS1_SCANS:
        return _NO_MS2
    return _refuse_ms2(ms2, 0.3 if len(ms2) >= _EARLY_MS2_SCANS else 0)


def refusal(scans: np.ndarray) -> str | None:
    """Why a run of these usable scans cannot be searched; None if it can."""
    ms2 = scans[scans["ms_level"] == 2]
    if not len(ms2):
        return _NO_MS2
    if not ms2["peak_count"].any():
        return "all its MS2 spectra are empty; convert the vendor file again without a threshold filter"
    if reason := _refuse_ms2(ms2, 0.7):
        return reason
    if count := np.count_nonzero(~(ms2["high_mz"] > ms2["low_mz"])):
        return _NO_WINDOWS.format(count=count, total=len(ms2))
    return missing_times(scans)
