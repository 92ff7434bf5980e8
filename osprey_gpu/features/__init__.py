"""MS1 features for identified peptides."""

from osprey_gpu.features.pipeline import find_features
from osprey_gpu.features.settings import FeatureFiles, FeatureSettings

__all__ = ["FeatureFiles", "FeatureSettings", "find_features"]
