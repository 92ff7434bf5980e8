"""One answer from the identifications of several search engines."""

from osprey_gpu.consensus.dia import combine_dia
from osprey_gpu.consensus.pipeline import combine_files
from osprey_gpu.consensus.settings import ConsensusSettings
from osprey_gpu.consensus.spectra import combine_identifications

__all__ = ["ConsensusSettings", "combine_dia", "combine_files", "combine_identifications"]
