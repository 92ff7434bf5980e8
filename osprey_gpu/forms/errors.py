"""The error rate of a form, which is wrong if either its peptide's peak or the form itself is."""

import numpy as np


def form_q_values(peak_pep: np.ndarray, peak_q: np.ndarray, form_probability: np.ndarray) -> np.ndarray:
    """The mean of error = 1 - (1 - PEP) x probability over the rows whose error is no greater.

    With few decoys the PEPs of a list add up to more than its q-value allows, so they are scaled down to that.
    """
    allowed = peak_q.max(initial=0) * len(peak_q)
    error = 1 - (1 - peak_pep * min(allowed / max(peak_pep.sum(), 1e-12), 1)) * form_probability
    ascending = np.sort(error)
    as_good = np.searchsorted(ascending, error, "right")
    return np.cumsum(ascending)[as_good - 1] / np.maximum(as_good, 1)
