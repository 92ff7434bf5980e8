"""The rescorer's input, checked once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.errors import OspreyError


class FeatureMatrix:
    """Rows to be rescored: PSMs, peak groups, transitions or anything else with decoys.

    Rows with the same key in `competes` are rivals, such as the matches to one spectrum, and only the best can pass.
    Rows with the same key in `groups` stay in one fold, as rivals always do. Keys are numbers or strings.
    `default_direction` suggests first weights, for features scaled to unit variance.
    """

    def __init__(
        self,
        features: ArrayLike,
        is_decoy: ArrayLike,
        feature_names: Sequence[str] | None = None,
        *,
        groups: ArrayLike | None = None,
        competes: ArrayLike | None = None,
        default_direction: ArrayLike | None = None,
    ) -> None:
        try:
            self.features = np.ascontiguousarray(features, np.float64)
        except (TypeError, ValueError) as error:
            raise OspreyError(f"features must be a table of numbers: {error}") from error
        if self.features.ndim != 2 or 0 in self.features.shape:
            raise OspreyError(f"features must have rows and columns, but their shape is {self.features.shape}")
        rows, columns = self.features.shape
        names = [f"feature_{column}" for column in range(columns)] if feature_names is None else feature_names
        self.feature_names = tuple(_vector("feature_names", names, columns).tolist())
        labels = _vector("is_decoy", is_decoy, rows)
        if not np.isin(labels, (0, 1)).all():
            raise OspreyError("is_decoy must be True or False; for labels of 1 and -1, pass `labels == -1`")
        self.is_decoy = labels.astype(bool)
        self.competes = np.arange(rows) if competes is None else _codes("competes", competes, rows)
        self.groups = self.competes if groups is None else _merged(_codes("groups", groups, rows), self.competes)
        self.default_direction = (
            None if default_direction is None else _vector("default_direction", default_direction, columns)
        )
        if not np.isfinite(self.features).all():
            row, column = np.argwhere(~np.isfinite(self.features))[0]
            raise OspreyError(f"the feature {self.feature_names[column]} is {self.features[row, column]} in row {row}")


def _vector(name: str, values: ArrayLike, length: int) -> np.ndarray:
    vector = np.asarray(values)
    if vector.shape != (length,):
        raise OspreyError(f"{name} must hold {length} values, but its shape is {vector.shape}")
    return vector


def _codes(name: str, keys: ArrayLike, rows: int) -> np.ndarray:
    return np.unique(_vector(name, keys, rows), return_inverse=True)[1]


def _merged(groups: np.ndarray, competes: np.ndarray) -> np.ndarray:
    """Join the groups that rivals link, since scores from different folds' models must not compete."""
    group_of_rivals = np.empty(competes.max() + 1, groups.dtype)
    group_of_rivals[competes] = groups
    linked = group_of_rivals[competes]
    if (linked == groups).all():
        return groups
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(groups), bool), (groups, linked)), shape=(groups.max() + 1,) * 2)
    return connected_components(links, directed=False)[1][groups]
