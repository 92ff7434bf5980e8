"""Tuning the predictor on a run's own detections, cross-fitted: fold k's weights never see a peptide of fold k.

`fold` is each example's fold_number(family), as in a catalogue's entries. A predictor may be tuned again.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.catalogue.packed_peptides import PackedPeptides, pack_peptides
from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.cpu_fallback.networks import ANYWHERE, SHAPES, Shape
from osprey_gpu.cpu_fallback.predict import usual_mobility
from osprey_gpu.descent import Learner, Schedule
from osprey_gpu.kernels.layout import CONSTANTS
from osprey_gpu.predict.learning import Loss, descend, token_weights, with_tokens_for
from osprey_gpu.predict.losses import MOBILITY_ERROR, TIME_ERROR, root_intensities, spectrum_loss, value_loss
from osprey_gpu.predict.predictor import Network, Predictor
from osprey_gpu.predict.tokens import LETTERS, with_new_modifications

FOLDS = 3
MIN_EXAMPLES = 20  # with fewer, a fold keeps its weights
MIN_MODIFIED = 5  # residues with a modification, for it to get a token
MIN_IONS = 3  # seen in a spectrum, for it to have a shape
MIN_SPAN_ERRORS = 8  # times that span fewer median errors than this say too little about the peptides
MANY_EXAMPLES = 10_000
STEPS_EXPONENT = 0.6  # steps grow as the number of examples to this power
UNSEEN_SHARE = 0.7  # see spectrum_loss: a run's weak spectra hide more than a library's
MODIFICATION_PACE = 15  # a modification's overall effect may lie far from where it starts


@dataclass(frozen=True)
class Effort:
    """How a network is tuned. Fewer examples than MANY_EXAMPLES get less of it."""

    steps: int
    batch: int
    rate: float
    caution: float  # the rate grows as the number of examples to this power, lest a few undo the training

    def schedule(self, examples: int) -> Schedule:
        share = min(examples / MANY_EXAMPLES, 1)
        return Schedule(round(self.steps * share**STEPS_EXPONENT), self.batch, self.rate * share**self.caution)


EFFORTS = {
    "sketch": Effort(steps=280, batch=64, rate=6e-3, caution=0.45),
    "fragment": Effort(steps=360, batch=48, rate=2.5e-3, caution=0.45),
    "time": Effort(steps=220, batch=64, rate=8e-4, caution=0.2),
    "mobility": Effort(steps=220, batch=64, rate=2e-3, caution=0.1),
}

LossOfFold = Callable[[np.ndarray], Loss | None]
"""Given the examples that a fold may see: what to fit it to, or None to leave it."""


@dataclass(frozen=True)
class _Examples:
    peptides: PackedPeptides
    charge: np.ndarray
    fold: np.ndarray
    is_usable: np.ndarray
    loss: LossOfFold


def tune_fragments(
    predictor: Predictor,
    peptides: Peptides,
    charge: np.ndarray,
    fold: np.ndarray,
    observed: np.ndarray,
    seed: int,
    learner: Learner,
) -> Predictor:
    """`observed` is [spectrum, (b+, b++, y+, y++), site], site i lying after residue i, on any scale. It is 0 where
    an ion is not seen and NaN where it cannot be measured. Four more rows may give the ions that have lost H3PO4."""
    if len(peptides) < MIN_EXAMPLES:
        return predictor
    packed = pack_peptides([peptides])
    roots = root_intensities(packed, charge, observed)
    is_usable = (roots > 0).sum(axis=(1, 2)) >= MIN_IONS

    def tuned(before: Predictor, name: str) -> Predictor:
        loss = spectrum_loss(roots, SHAPES[name].widths[-1], UNSEEN_SHARE)
        return _tuned(before, name, _Examples(packed, charge, fold, is_usable, lambda _: loss), seed, learner)

    return tuned(tuned(predictor, "sketch"), "fragment")


def tune_times(
    predictor: Predictor,
    peptides: Peptides,
    fold: np.ndarray,
    predicted_irt: np.ndarray,
    observed_irt: np.ndarray,
    seed: int,
    learner: Learner,
) -> Predictor:
    """`observed_irt` is on the predictor's own scale, and may have outliers."""
    if len(peptides) < MIN_EXAMPLES:
        return predictor
    target, predicted = observed_irt / CONSTANTS["IRT_UNIT"], predicted_irt / CONSTANTS["IRT_UNIT"]

    def loss(rows: np.ndarray) -> Loss | None:
        error = max(float(np.median(np.abs(target[rows] - predicted[rows]))), TIME_ERROR / 4)
        if np.ptp(np.quantile(target[rows], [0.02, 0.98])) < MIN_SPAN_ERRORS * error:
            return None
        return value_loss(target, error, target[rows].min(), target[rows].max())

    examples = _Examples(pack_peptides([peptides]), np.ones(len(peptides), int), fold, np.isfinite(target), loss)
    return _tuned(predictor, "time", examples, seed, learner)


def tune_mobilities(
    predictor: Predictor,
    peptides: Peptides,
    charge: np.ndarray,
    fold: np.ndarray,
    observed: np.ndarray,
    seed: int,
    learner: Learner,
) -> Predictor:
    """`observed` is 1/K0, and may have outliers."""
    if len(peptides) < MIN_EXAMPLES:
        return predictor
    target = mobility_target(peptides, charge, observed)
    loss = value_loss(target, MOBILITY_ERROR)
    examples = _Examples(pack_peptides([peptides]), charge, fold, np.isfinite(target), lambda _: loss)
    return _tuned(predictor, "mobility", examples, seed, learner)


def mobility_target(peptides: Peptides, charge: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """The output for which the kernel gives this 1/K0."""
    return (mobility / usual_mobility(peptides.masses() / charge + PROTON) - 1) * CONSTANTS["MOBILITY_PARTS"]


def _pace(shape: Shape, size: int) -> np.ndarray:
    pace = np.ones(size, np.float32)
    of_modifications = token_weights(shape, pace).reshape(-1, shape.roles, shape.widths[0])[len(LETTERS) :]
    of_modifications[:, ANYWHERE] = MODIFICATION_PACE if shape.is_pooled else 1
    return pace


def _side_by_side(threads: int) -> int:
    """On two cores, three folds side by side end sooner than two and then one."""
    return FOLDS if threads > 1 else 1


def _tuned(predictor: Predictor, name: str, examples: _Examples, seed: int, learner: Learner) -> Predictor:
    network, shape, peptides = getattr(predictor, name), SHAPES[name], examples.peptides
    known = network.modifications
    modifications = with_new_modifications(known, peptides.alphabet, peptides.codes, MIN_MODIFIED)
    chains = replace(network, modifications=modifications).chains(peptides, examples.charge)

    def tune_fold(number: int) -> np.ndarray:
        start = network.weights[number % len(network.weights)].astype(np.float32)
        start = with_tokens_for(shape, start, modifications[len(known) :])
        rows = np.flatnonzero(examples.is_usable & (examples.fold % FOLDS != number))
        if len(rows) < MIN_EXAMPLES or (loss := examples.loss(rows)) is None:
            return start
        schedule, rng = EFFORTS[name].schedule(len(rows)), np.random.default_rng([seed, number])
        pace = _pace(shape, len(start))
        return descend(learner, shape, start, modifications, chains, rows, loss, schedule, rng, pace)

    # With one BLAS thread, the sums are the same for any number of threads.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(_side_by_side(learner.threads)) as pool:
        weights = np.array(list(pool.map(tune_fold, range(FOLDS))), np.float16)
    return replace(predictor, **{name: Network(modifications, weights)})
