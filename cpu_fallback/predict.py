"""Predicting fragment intensities, retention times and ion mobilities (kernels/predict.cu)."""

import numpy as np

from osprey_gpu.cpu_fallback.layout import FRAGMENTS
from osprey_gpu.cpu_fallback.networks import MAX_CHAIN, SHAPES, SITE_IONS, chains_of, outputs, places_in_peptide
from osprey_gpu.kernels.layout import CONSTANTS

PROTON, WATER, H3PO4, PHOSPHATE = 1.00727647, 18.0105647, 97.9768956, 79.9663305
# Of each kind of ion: b+, b++, y+, y++, and the same after the loss of H3PO4.
ION_CHARGE = np.array([1, 2, 1, 2] * 2)
IS_Y_ION = np.array([False, False, True, True] * 2)
HAS_LOSS = np.arange(2 * SITE_IONS) >= SITE_IONS
_AT_ONCE = 4096  # peptides, each with 384 ions


def ion_ladders(
    first: np.ndarray, lengths: np.ndarray, codes: np.ndarray, alphabet: np.ndarray, charge: np.ndarray, kinds: int
) -> tuple[np.ndarray, np.ndarray]:
    """The m/z and the number of each ion [peptide, kind, site]. The number is 0 for an ion that is never offered."""
    place = np.arange(lengths.max(initial=1))
    held = codes.take(first[:, None] + place, mode="clip")
    is_phosphate = np.abs(alphabet["shift"] - alphabet["n_term_shift"] - PHOSPHATE) < 0.005
    loses_h3po4 = is_phosphate & np.isin(alphabet["letter"], list(b"ST"))
    sites = places_in_peptide(lengths)
    is_y, ion_charge, has_loss = IS_Y_ION[:kinds, None], ION_CHARGE[:kinds, None], HAS_LOSS[:kinds, None]

    def ion_sums(of_code: np.ndarray) -> np.ndarray:
        running = np.cumsum(of_code[held] * (place < lengths[:, None]), axis=1, dtype=np.float64)
        of_b = np.take_along_axis(running, np.minimum(sites, place[-1]), axis=1)[:, None]
        return np.where(is_y, running[:, -1, None, None] - of_b, of_b)

    mz = (ion_sums(alphabet["mass"]) + WATER * is_y - H3PO4 * has_loss) / ion_charge + PROTON
    b_number, length = sites[:, None] + 1, lengths[:, None, None]
    number = np.where(is_y, length - b_number, b_number)
    is_offered = (b_number < length) & (number >= CONSTANTS["SHORTEST_ION"]) & (ion_charge <= charge[:, None, None])
    if kinds > SITE_IONS:
        is_offered &= ~has_loss | (ion_sums(loses_h3po4) > 0)
    return mz.astype(np.float32), number * is_offered


def usual_mobility(precursor_mz: np.ndarray) -> np.ndarray:
    """The 1/K0 that the mobility network corrects."""
    return np.sqrt(precursor_mz / CONSTANTS["UNIT_MOBILITY_MZ"])


def _run(network: str, entries: np.ndarray, values: dict) -> np.ndarray:
    first, lengths = _spans(entries, values["offsets"])
    charge = np.ones_like(lengths) if network == "time" else entries["charge"]
    chains = chains_of(first, lengths, values["codes"], values[f"{network}_tokens"], charge)
    weights = values[f"{network}_weights"].reshape(values[f"{network}_folds"], values[f"{network}_size"])
    return outputs(SHAPES[network], weights, chains, entries["fold"])


def _spans(entries: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = offsets[entries["peptide"]]
    return first, offsets[entries["peptide"] + 1] - first


def _choose_ions(network: str, entries: np.ndarray, values: dict, fragments: np.ndarray) -> None:
    score = _run(network, entries, values)
    spans = _spans(entries, values["offsets"])
    mz, number = ion_ladders(*spans, values["codes"], values["alphabet"], entries["charge"], score.shape[1])
    steps = np.trunc(np.clip(score, -60, 60) * CONSTANTS["KEY_STEPS"])
    steps[(number == 0) | (mz < values["low_mz"]) | (mz > values["high_mz"])] = -np.inf
    steps = steps.reshape(len(entries), -1)
    best = np.argsort(steps, axis=1, kind="stable")[:, : -FRAGMENTS - 1 : -1]
    peptide = np.arange(len(entries))[:, None]
    kind, site = np.divmod(best, MAX_CHAIN)
    is_found = np.isfinite(steps[peptide, best])
    steps = np.where(is_found, steps[peptide, best], 0)
    below_best = np.clip((steps[:, :1] - steps) / CONSTANTS["KEY_STEPS"], 0, 10)
    fragments["mz"] = mz[peptide, kind, site] * is_found
    fragments["intensity"] = np.exp(-2 * below_best) * is_found
    fragments["ion_type"] = np.where(IS_Y_ION[kind], ord("y"), ord("b")) * is_found
    fragments["number"] = number[peptide, kind, site] * is_found
    fragments["charge"] = ION_CHARGE[kind] * is_found
    fragments["loss"] = HAS_LOSS[kind] * CONSTANTS["H3PO4_LOSS"] * is_found


def _fragments(network: str, items: int, chosen: np.ndarray, fragments: np.ndarray, values: dict) -> None:
    for start in range(0, items, _AT_ONCE):
        part = slice(start, min(start + _AT_ONCE, items))
        _choose_ions(network, values["entries"][chosen[part]], values, fragments[part])


def sketch_fragments(items: int, chosen: np.ndarray, fragments: np.ndarray, **values: object) -> None:
    _fragments("sketch", items, chosen, fragments, values)


def predict_fragments(items: int, chosen: np.ndarray, fragments: np.ndarray, **values: object) -> None:
    _fragments("fragment", items, chosen, fragments, values)


def predict_times(items: int, chosen: np.ndarray, entries: np.ndarray, rt: np.ndarray, **values: object) -> None:
    rt[:items] = CONSTANTS["IRT_UNIT"] * _run("time", entries[chosen[:items]], values)


def predict_mobilities(
    items: int, chosen: np.ndarray, entries: np.ndarray, mobility: np.ndarray, **values: object
) -> None:
    entries = entries[chosen[:items]]
    correction = _run("mobility", entries, values) / CONSTANTS["MOBILITY_PARTS"]
    mobility[:items] = usual_mobility(entries["precursor_mz"]) * (1 + correction)
