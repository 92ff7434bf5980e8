"""Tuning the predictor on a run's own detections, cross-fitted: fold k's weights never see a peptide of fold k.

`fold` is each example's fold_number(family), as in a catalogue's entries.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.catalogue.packed_peptides import PackedPeptides, pack_peptides
from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.cpu_fallback.networks import SHAPES, Chains, outputs
from osprey_gpu.cpu_fallback.predict import usual_mobility
from osprey_gpu.kernels.layout import CONSTANTS
from osprey_gpu.predict.learning import Loss, Schedule, descend, with_tokens_for
from osprey_gpu.predict.losses import root_intensities, spectrum_loss, value_loss
from osprey_gpu.predict.predictor import Network, Predictor
from osprey_gpu.predict.tokens import with_new_modifications

FOLDS = 3
MIN_EXAMPLES = 20  # with fewer, a fold keeps its weights
MIN_MODIFIED = 5  # residues with a modification, for it to get a token
MIN_IONS = 3  # seen in a spectrum, for it to have a shape

Plan = Callable[[np.ndarray, Chains, np.ndarray], tuple[Loss, Schedule] | None]
"""How to tune one fold, given its starting weights, all chains and the examples that it may see; None to leave it."""


def tune_fragments(
    predictor: Predictor,
    peptides: Peptides,
    charge: np.ndarray,
    fold: np.ndarray,
    observed: np.ndarray,
    seed: int,
    threads: int,
) -> Predictor:
    """`observed` is [spectrum, (b+, b++, y+, y++), site], site i lying after residue i, on any scale. It is 0 where
    an ion is not seen and NaN where it cannot be measured. Four more rows may give the ions that have lost H3PO4."""
    if len(peptides) < MIN_EXAMPLES:
        return predictor
    packed = pack_peptides([peptides])
    roots = root_intensities(packed, charge, observed)
    usable = (roots > 0).sum(axis=(1, 2)) >= MIN_IONS
    loss = spectrum_loss(roots)
    for name in ("sketch", "fragment"):

        def plan(start: np.ndarray, chains: Chains, examples: np.ndarray) -> tuple[Loss, Schedule]:
            return loss, Schedule(min(20 + len(examples) // 20, 300), 48, 2e-3)

        predictor = _tuned(predictor, name, packed, charge, fold, usable, plan, seed, threads)
    return predictor


def tune_times(
    predictor: Predictor, peptides: Peptides, fold: np.ndarray, observed_irt: np.ndarray, seed: int, threads: int
) -> Predictor:
    """`observed_irt` is on the predictor's own scale, and may have outliers."""
    target = observed_irt / CONSTANTS["IRT_UNIT"]
    return _tune_values(predictor, "time", peptides, np.ones(len(peptides), int), fold, target, seed, threads)


def tune_mobilities(
    predictor: Predictor,
    peptides: Peptides,
    charge: np.ndarray,
    fold: np.ndarray,
    observed: np.ndarray,
    seed: int,
    threads: int,
) -> Predictor:
    """`observed` is 1/K0, and may have outliers."""
    if len(peptides) < MIN_EXAMPLES:
        return predictor
    return _tune_values(
        predictor, "mobility", peptides, charge, fold, mobility_target(peptides, charge, observed), seed, threads
    )


def mobility_target(peptides: Peptides, charge: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """The output for which the kernel gives this 1/K0."""
    return (mobility / usual_mobility(peptides.masses() / charge + PROTON) - 1) * CONSTANTS["MOBILITY_PARTS"]


def _tune_values(
    predictor: Predictor,
    name: str,
    peptides: Peptides,
    charge: np.ndarray,
    fold: np.ndarray,
    target: np.ndarray,
    seed: int,
    threads: int,
) -> Predictor:
    if len(peptides) < MIN_EXAMPLES:
        return predictor

    def plan(start: np.ndarray, chains: Chains, examples: np.ndarray) -> tuple[Loss, Schedule] | None:
        error = target[examples] - outputs(SHAPES[name], start[None], chains.take(examples), examples)
        scale = max(float(np.median(np.abs(error))), 1e-3)
        low, high = np.quantile(target[examples], [0.01, 0.99])
        if name == "time" and high - low < 10 * scale:
            return None
        return value_loss(target, scale), Schedule(min(20 + len(examples) // 20, 300), 48, 3e-4)

    return _tuned(predictor, name, pack_peptides([peptides]), charge, fold, np.isfinite(target), plan, seed, threads)


def _tuned(
    predictor: Predictor,
    name: str,
    peptides: PackedPeptides,
    charge: np.ndarray,
    fold: np.ndarray,
    usable: np.ndarray,
    plan: Plan,
    seed: int,
    threads: int,
) -> Predictor:
    network, shape = getattr(predictor, name), SHAPES[name]
    known = network.modifications
    modifications = with_new_modifications(known, peptides.alphabet, peptides.codes, MIN_MODIFIED)
    chains = replace(network, modifications=modifications).chains(peptides, charge)

    def tune_fold(number: int) -> np.ndarray:
        start = network.weights[number % len(network.weights)].astype(np.float32)
        start = with_tokens_for(shape, start, modifications[len(known) :])
        examples = np.flatnonzero(usable & (fold % FOLDS != number))
        if len(examples) < MIN_EXAMPLES or (planned := plan(start, chains, examples)) is None:
            return start
        return descend(shape, start, modifications, chains, examples, *planned, np.random.default_rng([seed, number]))

    with threadpool_limits(1, "blas"), ThreadPoolExecutor(min(threads, FOLDS)) as pool:  # the same sums for any threads
        weights = np.array(list(pool.map(tune_fold, range(FOLDS))), np.float16)
    return replace(predictor, **{name: Network(modifications, weights)})
