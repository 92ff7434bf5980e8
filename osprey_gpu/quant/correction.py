"""The stages between the roll-ups, as the settings ask for them. Values are log2, as [feature, sample]."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant import normalize, retention, stats
from osprey_gpu.quant.combat import combat, combat_reference_anchored
from osprey_gpu.quant.samples import Samples
from osprey_gpu.quant.settings import BatchCorrection, Outliers, QuantSettings
from osprey_gpu.quant.validation import Validation, low_signal_samples, validate_correction
from osprey_gpu.results.normalization import failed_samples
from osprey_gpu.text.cells import column_key

log = logging.getLogger(__name__)

PLAIN_NORMALIZATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "median": normalize.median_normalize,
    "median_ratio": normalize.median_ratio_normalize,
    "quantile": normalize.quantile_normalize,
    "none": np.asarray,
}


def choose_methods(settings: QuantSettings, is_search: bool, has_quantities: bool) -> QuantSettings:
    """Settle `auto`. Skyline's reports get skyline-prism's defaults, so that a lab's numbers stay as they were."""
    transitions, parsimony = settings.transition_rollup, settings.parsimony
    peptides, proteins, rollup = settings.global_normalization, settings.protein_normalization, settings.protein_rollup
    if transitions.method == "search" and not has_quantities:
        raise OspreyError("transition_rollup.method search needs a search's table, with its 'Precursor Quantity'")
    if transitions.method == "auto":
        transitions = replace(transitions, method="search" if has_quantities else "median_polish")
    if is_search:  # what the search did not detect stays missing
        transitions = replace(transitions, impute_missing=False)
    if parsimony.shared_peptide_handling == "auto":
        parsimony = replace(parsimony, shared_peptide_handling="unique_first" if has_quantities else "all_groups")
    if rollup.method == "auto":
        rollup = replace(rollup, method="weighted" if has_quantities else "median_polish")
    if peptides.method == "auto":
        peptides = replace(peptides, method="median_ratio" if is_search else "median")
    if proteins.method == "auto":
        after_ratios = "none" if rollup.method == "weighted" else "median_ratio"
        proteins = replace(proteins, method=after_ratios if peptides.method == "median_ratio" else "median")
    return replace(
        settings,
        transition_rollup=transitions,
        parsimony=parsimony,
        global_normalization=peptides,
        protein_rollup=rollup,
        protein_normalization=proteins,
    )


def find_failed(values: np.ndarray, samples: Samples) -> np.ndarray:
    """Blanks and failed runs. They keep what was measured in them, and take no part in any correction."""
    is_failed = failed_samples(values, samples.types == "blank")
    for sample in np.flatnonzero(is_failed):
        level = logging.INFO if samples.types[sample] == "blank" else logging.WARNING
        name, peptides = samples.names[sample], f"{stats.counts(values[:, sample]):,}"
        log.log(level, "%s is taken for a blank or a failed run (%s peptides), and is not normalised", name, peptides)
    return is_failed


def find_outliers(values: np.ndarray, samples: Samples, settings: Outliers) -> np.ndarray:
    if not settings.enabled:
        return np.zeros(len(samples), bool)
    is_low, medians = low_signal_samples(values, settings), stats.median(values, 0)
    shares = np.nan_to_num(np.exp2(medians - stats.median(medians)))
    fate = "excluded" if settings.action == "exclude" else "kept"
    for name, share in zip(samples.ids[is_low], shares[is_low], strict=True):
        log.warning("Low signal in %s: %.1f%% of the median sample (%s)", name, 100 * share, fate)
    return is_low


def normalize_peptides(values: np.ndarray, rt: np.ndarray, samples: Samples, settings: QuantSettings) -> np.ndarray:
    chosen, drift = settings.global_normalization, settings.rt_correction
    if chosen.method == "rt_lowess":
        if stats.counts(rt) < retention.MIN_PEPTIDES:
            log.warning("Too few peptides have a retention time for rt_lowess; the medians are aligned instead")
        values = retention.rt_lowess_normalize(values, rt, chosen.rt_lowess.frac, chosen.rt_lowess.n_grid_points)
    elif chosen.method == "vsn":
        log.warning("After vsn the quantities are not areas, and their ratios are smaller than fold changes")
        values = normalize.vsn_normalize(values, chosen.vsn_params.optimize_params)
    else:
        values = PLAIN_NORMALIZATIONS[chosen.method](values)
    log.info("Peptide normalisation: %s", chosen.method)
    if drift.enabled:
        batches, is_reference = samples.batches if drift.per_batch else None, samples.types == "reference"
        values = retention.rt_correction_from_reference(values, rt, is_reference, batches, drift.spline_df)
        log.info(
            "RT correction: a spline for each %s, against the references", "batch" if drift.per_batch else "sample"
        )
        if drift.per_batch and (bare := np.setdiff1d(samples.batches, samples.batches[is_reference])).size:
            log.warning("No RT correction in %s, which has no reference samples", ", ".join(bare))
    return values


def correct_batches(
    values: np.ndarray, samples: Samples, settings: BatchCorrection, level: str
) -> tuple[np.ndarray, Validation | None]:
    """ComBat, and its check on the controls; None if there was nothing to correct."""
    _, batch, sizes = np.unique(samples.batches, return_inverse=True, return_counts=True)
    if not settings.enabled or len(sizes) < 2:
        log.info("%s ComBat: skipped, as %s", level, "there is one batch" if settings.enabled else "it is turned off")
        return values, None
    # A sample that is a whole batch would lose its biology along with the batch effect.
    included = sizes[batch] > 1
    if not included.all():
        alone = ", ".join(samples.names[~included][:10])
        log.warning("%s ComBat leaves out %d samples that are alone in a batch: %s", level, (~included).sum(), alone)
    if (sizes > 1).sum() < 2:
        return values, None
    corrected = values.copy()
    corrected[:, included] = _combat(values[:, included], samples.take(included), settings, level)
    check = validate_correction(values, corrected, samples.types)
    for warning in check.warnings:
        log.warning("%s ComBat: %s", level, warning)
    if settings.fallback_on_failure and not check.passed:
        log.warning("%s ComBat failed its check and was undone", level)
        return values, check
    return corrected, check


def _combat(values: np.ndarray, samples: Samples, settings: BatchCorrection, level: str) -> np.ndarray:
    is_reference, batches = samples.types == settings.reference_type, samples.batches
    summary = f"{level} ComBat: {len(set(batches))} batches from {samples.batch_source}"
    anchored = len(set(batches[is_reference])) > 1
    if settings.reference_anchored and anchored:
        if settings.covariates or settings.ref_batch:
            raise OspreyError("batch_correction.reference_anchored cannot be combined with covariates or ref_batch")
        if (bare := np.setdiff1d(batches, batches[is_reference])).size:
            log.warning(
                "%s has no %s samples, and is aligned by all its samples", ", ".join(bare), settings.reference_type
            )
        log.info("%s, anchored on %d %s samples", summary, is_reference.sum(), settings.reference_type)
        return combat_reference_anchored(values, batches, is_reference, settings.par_prior, settings.mean_only)
    if settings.reference_anchored:
        log.warning("%s ComBat is not anchored: fewer than two batches have %s samples", level, settings.reference_type)
    log.info("%s", summary)
    design = _design(samples, settings.covariates) if settings.covariates else None
    return combat(values, batches, design, settings.par_prior, settings.mean_only, settings.ref_batch)


def _design(samples: Samples, covariates: Sequence[str]) -> np.ndarray:
    """A column of numbers stays one; any other gets an indicator for each of its values but the first."""
    available = {"sample_type": samples.types} | samples.annotations
    by_key, design = {column_key(name): values for name, values in available.items()}, []
    for name in covariates:
        if (values := by_key.get(column_key(name))) is None:
            raise OspreyError(f"the covariate {name!r} is not in the metadata, which has {', '.join(available)}")
        try:
            numbers = values.astype(float)
        except ValueError:
            numbers = np.array([np.nan])
        design.append(numbers[:, None] if np.isfinite(numbers).all() else values[:, None] == np.unique(values)[1:])
    return np.hstack(design).astype(float)
