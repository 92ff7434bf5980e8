"""The built-in predictor of fragment intensities, retention times and ion mobilities, and its tuning on a run."""

from osprey_gpu.predict.predictor import Predictor, built_in
from osprey_gpu.predict.tuning import tune_fragments, tune_mobilities, tune_times

__all__ = ["Predictor", "built_in", "tune_fragments", "tune_mobilities", "tune_times"]
