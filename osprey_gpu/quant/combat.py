"""ComBat (Johnson, Li and Rabinovic, Biostatistics 2007) with the conventions of neuroCombat.

The model needs only the count, mean and sum of squares of each feature in each batch, so everything is estimated
from those, and a missing value (NaN) is one observation fewer.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant.blocks import row_slices
from osprey_gpu.quant.stats import mean, ratio

ROUNDING = 1e-20  # a smaller sum of squares is rounding error
MAX_PRIOR_FEATURES = 10_000  # the non-parametric prior is quadratic in them


@dataclass(frozen=True)
class Moments:
    """Each is [feature, batch]."""

    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # about the mean

    @classmethod
    def of(cls, values: np.ndarray, members: np.ndarray) -> "Moments":
        """`members` is [batch, sample]."""
        count, means, squares = np.zeros((3, len(values), len(members)))
        for batch, chosen in enumerate(members):
            part = values[:, chosen]
            count[:, batch], means[:, batch] = (~np.isnan(part)).sum(1), mean(part)
            squares[:, batch] = np.nansum((part - means[:, batch, None]) ** 2, 1)
        return cls(count, means, squares)

    def centre(self, batches: np.ndarray) -> np.ndarray:
        return ratio(np.nansum((self.count * self.mean)[:, batches], 1), self.count[:, batches].sum(1))


def combat(
    data: ArrayLike,
    batch: ArrayLike,
    covar_mod: ArrayLike | None = None,
    par_prior: bool = True,
    mean_only: bool = False,
    ref_batch: object = None,
) -> np.ndarray:
    """Remove batch effects from log2 `data`, [feature, sample], and keep those of `covar_mod`, [sample, covariate].

    A feature that varies within no batch, or is measured in one batch only, is returned as it is. A batch of one
    sample has no spread, which turns `mean_only` on.
    """
    values, labels, members = _checked(data, batch)
    if ref_batch is not None and ref_batch not in labels.tolist():
        raise OspreyError(f"the reference batch {ref_batch!r} is none of {', '.join(map(str, labels))}")
    mean_only = mean_only or members.sum(1).min() == 1
    kept = 0.0 if covar_mod is None else _covariate_effects(values, members, np.asarray(covar_mod, dtype=float))
    moments = Moments.of(values - kept, members)
    is_reference = labels == ref_batch if ref_batch is not None else np.zeros(len(labels), bool)
    standard = is_reference if is_reference.any() else ~is_reference
    variance = ratio(moments.squares[:, standard].sum(1), moments.count[:, standard].sum(1))
    centre = moments.centre(standard)
    if mean_only and par_prior:  # neuroCombat weighs the batch mean as a single observation here
        moments = Moments(np.minimum(moments.count, 1), moments.mean, moments.squares)
    scales = np.full(len(labels), not mean_only)
    shift, spread = _effects(moments, centre, variance, scales, par_prior)
    shift[:, is_reference], spread[:, is_reference] = 0, 1
    return _remove(values, members, np.nan_to_num(centre)[:, None] + kept, shift, spread)


def combat_reference_anchored(
    data: ArrayLike, batch: ArrayLike, reference_mask: ArrayLike, par_prior: bool = True, mean_only: bool = False
) -> np.ndarray:
    """ComBat with the batch effects learned from identical reference material, so batches may differ in biology.

    A batch with one reference sample is only shifted. One with none is shifted by the mean of all its samples.
    """
    values, _, members = _checked(data, batch)
    is_reference = np.asarray(reference_mask, dtype=bool)
    if is_reference.shape != values.shape[1:] or not is_reference.any():
        raise OspreyError("reference_mask needs a value for each sample, and at least one reference")
    references = (members & is_reference).sum(1)
    moments = Moments.of(values, members & (is_reference | (references == 0)[:, None]))
    replicated = references > 1
    noise, batches = moments, replicated
    if not replicated.any():  # the other samples' variance, which includes their biology, bounds the noise
        noise, batches = Moments.of(values, members & ~is_reference), ~replicated
    variance = ratio(noise.squares[:, batches].sum(1), np.maximum(noise.count[:, batches] - 1, 0).sum(1))
    centre = moments.centre(references > 0)
    shift, spread = _effects(moments, centre, variance, replicated & (not mean_only), par_prior)
    return _remove(values, members, np.nan_to_num(centre)[:, None], shift, spread)


def _checked(data: ArrayLike, batch: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, batches = np.asarray(data, dtype=float), np.asarray(batch)
    if values.ndim != 2 or batches.shape != values.shape[1:]:
        raise OspreyError(f"ComBat needs [feature, sample] data and a batch for each sample, not {values.shape} data")
    labels = np.unique(batches)
    return values, labels, labels[:, None] == batches


def _covariate_effects(values: np.ndarray, members: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Least squares within batches, for each feature on the samples where it is measured."""
    if len(covariates) != values.shape[1]:
        raise OspreyError(f"covar_mod has {len(covariates)} rows for {values.shape[1]} samples")
    covariates = covariates.reshape(len(covariates), -1)
    covariates = covariates[:, np.ptp(covariates, axis=0) > 0]
    design = np.hstack([members.T, covariates])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise OspreyError(
            "the covariates are confounded with the batches or each other, so ComBat cannot separate them"
        )
    size = covariates.shape[1]
    gram, right = np.zeros((len(values), size, size)), np.zeros((len(values), size))
    for chosen in members:
        part, x = values[:, chosen], covariates[chosen]
        seen = (~np.isnan(part)).astype(float)
        sums = seen @ x
        gram += np.einsum("fs,si,sj->fij", seen, x, x, optimize=True)
        gram -= sums[:, :, None] * sums[:, None, :] / np.maximum(seen.sum(1), 1)[:, None, None]
        right += np.nan_to_num(part - mean(part)[:, None]) @ x
    return (np.linalg.pinv(gram, 1e-10, hermitian=True) @ right[:, :, None])[:, :, 0] @ covariates.T


def _effects(
    moments: Moments, centre: np.ndarray, variance: np.ndarray, scales: np.ndarray, parametric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The shrunken shift in log2 and the factor of spread, [feature, batch]; `scales` says which batches get one."""
    shift, spread = np.zeros_like(moments.mean), np.ones_like(moments.mean)
    usable = (variance > ROUNDING) & ~np.isnan(centre) & ((moments.count > 0).sum(1) > 1)
    posterior = _parametric_posterior if parametric else _empirical_posterior
    for batch, scale in enumerate(scales):
        rows = np.flatnonzero(usable & (moments.count[:, batch] > 0))
        if len(rows) < 2:  # no prior can be estimated
            continue
        deviation = np.sqrt(variance[rows])
        count, squares = moments.count[rows, batch], moments.squares[rows, batch] / variance[rows]
        observed = ratio(squares, count - 1)
        scale = scale and np.count_nonzero(observed > ROUNDING) > 1
        location = (moments.mean[rows, batch] - centre[rows]) / deviation
        gamma, delta = posterior(count, location, squares, observed if scale else None)
        shift[rows, batch], spread[rows, batch] = gamma * deviation, np.sqrt(delta)
    return shift, spread


def _parametric_posterior(
    count: np.ndarray, location: np.ndarray, squares: np.ndarray, variance: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """A normal prior on locations and an inverse gamma on variances, by moments; iterated to the fixed point."""
    prior_mean, weight = location.mean(), count * location.var(ddof=1)
    delta = np.ones_like(location)
    if variance is not None:
        level = np.nanmean(variance)
        shape = 2 + level**2 / max(np.nanvar(variance, ddof=1), ROUNDING)
        for _ in range(200):
            miss = (location - prior_mean) * delta / (weight + delta)
            previous, delta = delta, ((squares + count * miss**2) / 2 + level * (shape - 1)) / (count / 2 + shape - 1)
            if np.abs(delta / previous - 1).max() < 1e-9:
                break
    return (weight * location + delta * prior_mean) / (weight + delta), delta


def _empirical_posterior(
    count: np.ndarray, location: np.ndarray, squares: np.ndarray, variance: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The other features' estimates, averaged by how likely each makes this feature's data."""
    variance = np.ones_like(location) if variance is None else variance
    donors = np.flatnonzero(variance > ROUNDING)
    donors = donors[:: (len(donors) - 1) // MAX_PRIOR_FEATURES + 1]
    gamma, delta = location[donors], variance[donors]
    # The log-likelihood is a dot product of a feature's sufficient statistics with a donor's natural parameters.
    statistics = np.column_stack([squares + count * location**2, count * location, count])
    natural = np.stack([-0.5 / delta, gamma / delta, -0.5 * (gamma**2 / delta + np.log(delta))])
    features, posterior = np.arange(len(location)), np.empty((len(location), 2))
    for rows in row_slices(len(location), len(donors)):
        likelihood = np.where(features[rows, None] == donors, -np.inf, statistics[rows] @ natural)
        weights = np.exp(likelihood - likelihood.max(1, keepdims=True))
        posterior[rows] = weights @ np.column_stack([gamma, delta]) / weights.sum(1, keepdims=True)
    return posterior[:, 0], posterior[:, 1]


def _remove(
    values: np.ndarray, members: np.ndarray, expected: np.ndarray, shift: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    batch = members.argmax(0)
    return (values - expected - shift[:, batch]) / spread[:, batch] + expected
