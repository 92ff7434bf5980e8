"""The stages of kernels/ in NumPy, file for file: the reference that the other backends are tested against.

Each stage takes its kernel's arguments by name, and writes to the same flat arrays.
"""

from collections.abc import Callable

from osprey_gpu.cpu_fallback.correlation import correlate_fragments
from osprey_gpu.cpu_fallback.cwt import detect_peaks
from osprey_gpu.cpu_fallback.elution import measure_elution
from osprey_gpu.cpu_fallback.ms1 import match_precursors
from osprey_gpu.cpu_fallback.polish import polish_fragments
from osprey_gpu.cpu_fallback.prefilter import prefilter_scans
from osprey_gpu.cpu_fallback.spectrum import match_spectra
from osprey_gpu.cpu_fallback.xic import extract_peak_traces, extract_xics

STAGES: dict[str, Callable[..., None]] = {
    "extract_xics": extract_xics,
    "prefilter_scans": prefilter_scans,
    "detect_peaks": detect_peaks,
    "extract_peak_traces": extract_peak_traces,
    "measure_elution": measure_elution,
    "correlate_fragments": correlate_fragments,
    "polish_fragments": polish_fragments,
    "match_spectra": match_spectra,
    "match_precursors": match_precursors,
}
