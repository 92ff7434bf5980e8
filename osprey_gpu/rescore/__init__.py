"""Percolator-style rescoring of any feature matrix, and of PIN and idXML files."""

from osprey_gpu.rescore.job import rescore_files
from osprey_gpu.rescore.matrix import FeatureMatrix
from osprey_gpu.rescore.model import Model
from osprey_gpu.rescore.rescorer import Rescored, rescore, score, train
from osprey_gpu.rescore.settings import RescoreSettings

__all__ = ["FeatureMatrix", "Model", "RescoreSettings", "Rescored", "rescore", "rescore_files", "score", "train"]
