"""The features of a peak. kernels/features.cuh lists and describes them."""

from osprey_gpu.kernels.layout import FEATURES

FEATURE_NAMES = tuple(feature.name for feature in FEATURES)
COLUMN = {name: column for column, name in enumerate(FEATURE_NAMES)}
OSPREY_FEATURES = FEATURE_NAMES[:21]

__all__ = ["COLUMN", "FEATURES", "FEATURE_NAMES", "OSPREY_FEATURES"]
