"""How much of each sample was loaded, and which samples are too poor to be put on the others' level."""

import numpy as np

RATIO_ROUNDS = 5
MIN_MEASURED_SHARE = 0.05  # of a good sample's peptides; a blank has fewer
MIN_LOADING = 0.05  # of a good sample's; carry-over into a blank is weaker
GOOD_QUANTILE = 0.75  # not the median: every other injection may be a blank


def median_ratios(log2: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """For the given columns of [feature, sample]: the median log2 ratio to their mean sample, with a median of 0.

    It goes a column at a time, so that the matrix is never copied.
    """
    count, total = np.zeros((2, len(log2)))
    shift = np.zeros(len(samples))
    for _ in range(RATIO_ROUNDS if len(samples) > 1 else 0):  # with gaps, the mean sample depends on the shifts
        count[:], total[:] = 0, 0
        for sample, own_shift in zip(samples, shift, strict=True):
            aligned = log2[:, sample] - own_shift
            is_measured = ~np.isnan(aligned)
            count += is_measured
            total += np.where(is_measured, aligned, 0)
        mean = total / np.where(count > 1, count, np.nan)  # a feature of one sample has no ratio
        for place, sample in enumerate(samples):
            ratios = log2[:, sample] - mean
            if len(ratios := ratios[~np.isnan(ratios)]):
                shift[place] = np.median(ratios)
    return shift - np.median(shift) if len(shift) else shift


def failed_samples(log2: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
    """Mark the declared blanks of [peptide, sample], and the samples with far fewer peptides or far less signal."""
    if is_blank.all():
        return is_blank
    measured = np.array([np.count_nonzero(~np.isnan(column)) for column in log2.T])
    failed = is_blank | (measured < MIN_MEASURED_SHARE * np.quantile(measured[~is_blank], GOOD_QUANTILE))
    others = np.flatnonzero(~failed)
    loading = median_ratios(log2, others)
    failed[others] = loading < np.quantile(loading, GOOD_QUANTILE) + np.log2(MIN_LOADING)
    return failed
