"""Placing entries in a run: the scans to extract, and where the run shows the fragments."""

import numpy as np

from osprey_gpu.cpu_fallback.layout import observed_mz, steps_within
from osprey_gpu.kernels.layout import CONSTANTS

LONGEST_ION = CONSTANTS["LONGEST_ION"]


def ion_kinds(fragments: np.ndarray, charge: np.ndarray, length: np.ndarray) -> np.ndarray:
    """From the highest bit: precursor charge above 2, ion charge above 1, not a y ion, length, the ion's number."""
    precursor = (charge > 2) << 14 | np.minimum(length, LONGEST_ION) << 6
    ion = (fragments["charge"] > 1) << 13 | (fragments["ion_type"] != ord("y")) << 12
    return precursor[:, None] | ion | np.minimum(fragments["number"], LONGEST_ION)


def _position_at(rt: np.ndarray, timeline: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    low, count = timeline["begin"].copy(), timeline["end"] - timeline["begin"]
    while (half := count // 2).any():
        low += half * (rt[low + np.maximum(half, 1) - 1] < minutes)
        count = count - half
    return low + (rt[low] < minutes)


def _nearest_position(rt: np.ndarray, timeline: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    after = np.minimum(_position_at(rt, timeline, minutes), timeline["end"] - 1)
    before = np.maximum(after - 1, timeline["begin"])
    return np.where(minutes - rt[before] < rt[after] - minutes, before, after)


def _place_scans(
    rt: np.ndarray, timeline: np.ndarray, requests: np.ndarray, tolerance: np.ndarray, assays: np.ndarray
) -> None:
    is_given = requests["is_given"] != 0
    centre = np.where(is_given, requests["apex_rt"], requests["expected_rt"])
    begin, end = _position_at(rt, timeline, centre - tolerance), _position_at(rt, timeline, centre + tolerance)
    apex, start, last = (_nearest_position(rt, timeline, requests[name]) for name in ("apex_rt", "start_rt", "end_rt"))
    begin = np.where(is_given, np.minimum(begin, apex), begin)
    end = np.where(is_given, np.maximum(end, apex + 1), end)
    first = np.minimum(np.maximum(begin - timeline["half_rows"], timeline["begin"]), timeline["end"] - 1)
    assays["first"], assays["scans"] = first, np.minimum(end + timeline["half_rows"], timeline["end"]) - first
    assays["search_begin"], assays["search_end"] = begin - first, end - first
    given = {"given_apex": apex, "given_start": np.minimum(start, apex), "given_end": np.maximum(last, apex)}
    for name, position in given.items():
        assays[name] = np.where(is_given, position - first, -1)


def place_assays(
    items: int,
    chosen: np.ndarray,
    entries: np.ndarray,
    offsets: np.ndarray,
    requests: np.ndarray,
    fragments: np.ndarray,
    timelines: np.ndarray,
    rt: np.ndarray,
    tolerances: np.ndarray,
    ms1_correction: np.ndarray,
    ms2_correction: np.ndarray,
    intensity_power: float,
    intensity_factors: np.ndarray,
    assays: np.ndarray,
) -> None:
    entry, timeline = entries[chosen], timelines[requests["timeline"]]
    length = offsets[entry["peptide"] + 1] - offsets[entry["peptide"]]
    weight = (
        fragments["intensity"] ** intensity_power * intensity_factors[ion_kinds(fragments, entry["charge"], length)]
    )
    assays["weight"] = weight / np.sqrt((weight**2).sum(axis=1, keepdims=True) + 1e-20)
    assays["mz"] = np.where(fragments["mz"] > 0, observed_mz(ms2_correction, fragments["mz"]), 0)
    assays["fragment_charge"] = np.maximum(fragments["charge"], 1)
    is_y, is_b = (fragments["ion_type"] == ord(letter) for letter in "yb")
    number = fragments["number"]
    assays["ion"] = (number + is_y * CONSTANTS["Y_SERIES"]) * ((is_y | is_b) & (number <= LONGEST_ION))
    assays["fragments"] = np.count_nonzero(fragments["mz"], axis=1)

    _place_scans(rt, timeline, requests, tolerances["rt"], assays)
    assays["search_end"] = np.where(assays["fragments"] == 0, assays["search_begin"], assays["search_end"])
    for name in ("half_rows", "sigma_scans", "noise", "survey_noise"):
        assays[name] = timeline[name]
    assays["expected_rt"], assays["rt_rarity"] = requests["expected_rt"], requests["rt_rarity"]
    is_expected = requests["mobility_sd"] > 0
    steps = steps_within(requests["expected_mobility"], np.where(is_expected, requests["mobility_reach"], np.inf))
    assays["low_mobility"], assays["high_mobility"] = steps.T
    assays["expected_mobility"] = requests["expected_mobility"]
    assays["per_mobility_sd"] = 1 / np.where(is_expected, requests["mobility_sd"], np.inf)
    assays["precursor_mz"] = observed_mz(ms1_correction, entry["precursor_mz"])
    assays["charge"], assays["length"] = entry["charge"], length
