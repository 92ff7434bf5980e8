"""A peptide-centric search engine for DIA mass spectrometry. What is not named here is private."""

from importlib import import_module
from typing import TYPE_CHECKING

from osprey_gpu.api import SearchResult, search
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.version import __version__

__all__ = [
    "InputError",
    "OspreyError",
    "SearchResult",
    "__version__",
    "consensus",
    "features",
    "plot_peptide",
    "quant",
    "rescore",
    "search",
]

if TYPE_CHECKING:
    from osprey_gpu import consensus, features, quant, rescore
    from osprey_gpu.output.peptide_plot import plot_peptide
else:

    def __getattr__(name: str) -> object:
        """The companion jobs and the plot load on first use."""
        if name == "plot_peptide":
            return import_module("osprey_gpu.output.peptide_plot").plot_peptide
        if name in __all__:
            return import_module(f"osprey_gpu.{name}")
        raise AttributeError(f"module 'osprey_gpu' has no attribute '{name}'")
