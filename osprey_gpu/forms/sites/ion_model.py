"""How much more likely an ion's signal is if the peptide gives that ion than if it does not.

It is learned from each run, on ions whose answer is known: those that every placement gives, and those that only a
placement on an impossible residue would. Both lie at the same peaks, so they meet the same noise and interference.
"""

from itertools import combinations_with_replacement

import numpy as np

from osprey_gpu.fdr.logistic import fit_logistic
from osprey_gpu.forms.sites.deciding_ions import Ions

UNLISTED_INTENSITY = 0.05  # of the top fragment: what is expected of an ion that the assay does not list
LOG_HEIGHT_UNIT = 3.0  # brings log heights to the order of 1, as the other measures are
MAX_LOG_RATIO = 5.0  # one ion in 150 is a chance match or is suppressed, however it looks
PRIOR_ROWS = 1.0

MEASURES = (
    "one",
    "height",
    "expected",
    "excess",
    "correlation",
    "presence",
    "tight",
    "background",
    "y",
    "charge",
    "mz",
)
KNOWN_BEFORE = {"one", "expected", "y", "charge", "mz"}  # the measures that do not depend on the signal
TERMS = tuple(combinations_with_replacement(MEASURES, 2))
# What a run with few modified peptides goes by: an ion that follows the peak counts for, a missing one against.
START_WEIGHTS = {
    ("correlation", "presence"): 2.5,
    ("one", "tight"): 1.5,
    ("presence", "background"): -2.5,
    ("one", "expected"): -2.0,
    ("expected", "presence"): 2.0,
}
# An ion that the assay lists has a height to live up to. Phosphoric acid lost from a fragment leaves the mass of
# the unmodified fragment less water, so losses match by chance more often. Each class has its own weights.
CLASSES = 4
START_SCALE = (0.7, 1.0, 0.4, 0.5)  # unlisted, listed, and the losses of each


def fit_ion_model(ions: Ions, is_given: np.ndarray, is_impossible: np.ndarray) -> np.ndarray:
    """Weights [class, term] of a logistic regression on the products of the measures.

    Decoy sites do not lie quite where real ones do, so the kind of an ion says a little of its class. A second
    regression on that alone is subtracted, which leaves what the signal says.
    """
    start = np.array([START_WEIGHTS.get(term, 0.0) for term in TERMS])
    measures, classes, (first, second) = _measures(ions), _classes(ions), np.triu_indices(len(MEASURES))
    is_known = np.array([set(term) <= KNOWN_BEFORE for term in TERMS])
    weights = []
    for number, scale in enumerate(START_SCALE):
        rows = np.flatnonzero((classes == number) & (is_given | is_impossible))
        own = measures[rows]
        terms = own[:, first] * own[:, second]
        fitted = fit_logistic(terms, is_given[rows], scale * start, PRIOR_ROWS)
        fitted[is_known] -= fit_logistic(terms[:, is_known], is_given[rows], np.zeros(is_known.sum()), PRIOR_ROWS)
        weights.append(fitted)
    return np.array(weights)


def log_ratios(ions: Ions, weights: np.ndarray) -> np.ndarray:
    measures, classes, ratios = _measures(ions), _classes(ions), np.zeros(len(ions.mz), np.float32)
    for number in range(CLASSES):
        quadratic = np.zeros((len(MEASURES), len(MEASURES)), np.float32)
        quadratic[np.triu_indices(len(MEASURES))] = weights[number]
        own = measures[classes == number]
        ratios[classes == number] = np.einsum("im,im->i", own @ quadratic, own)
    return np.clip(ratios, -MAX_LOG_RATIO, MAX_LOG_RATIO)


def _classes(ions: Ions) -> np.ndarray:
    return 2 * ions.is_loss + (ions.assay_intensity > 0)


def _measures(ions: Ions) -> np.ndarray:
    signals = ions.signals
    intensity = np.where(ions.assay_intensity > 0, ions.assay_intensity, UNLISTED_INTENSITY)
    height, expected = (np.log1p(each) / LOG_HEIGHT_UNIT for each in (signals.height, ions.top_height * intensity))
    measures = {
        "one": np.ones(len(height)),
        "height": height,
        "expected": expected,
        "excess": np.maximum(height - expected, 0),
        "correlation": signals.correlation,
        "presence": signals.presence,
        "tight": signals.tight_presence,
        "background": signals.background,
        "y": ions.is_y,
        "charge": ions.charge - 1,
        "mz": ions.mz / 1000,
    }
    return np.stack([measures[name] for name in MEASURES], axis=1, dtype=np.float32)
