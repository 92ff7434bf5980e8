"""Joining scores files of format 1, whose entries are numbered otherwise and whose peaks hold no assays."""

from dataclasses import asdict, replace

import numpy as np

from osprey_gpu.config import Config
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.sources import AssaySource
from osprey_gpu.workers.cache import fingerprint
from osprey_gpu.workers.scores_file import FEATURES_OF_FORMAT_1

_SETTINGS = (
    *("resolution", "fragment_tolerance", "precursor_tolerance", "rt_calibration", "loess_bandwidth"),
    *("min_calibration_points", "rt_tolerance_factor", "fallback_rt_tolerance_minutes", "prefilter", "seed"),
)


class Format1:
    def __init__(self, config: Config) -> None:
        from osprey_gpu.library.format_1 import release_entries

        self._config, self._library_hash, self._entry = config, "", np.empty(0, np.int32)
        if config.library and not config.entrapment:  # such a file has no twins, so then it fits no search
            self._library_hash, self._entry = release_entries(config.library, config.library_settings, config.threads)

    def hashes(self) -> tuple[str, str]:
        """Of the library and of the settings, as such a file has them."""
        settings = asdict(self._config.search)
        return self._library_hash, fingerprint({name: settings[name] for name in _SETTINGS}, FEATURES_OF_FORMAT_1)

    def migrated(self, peaks: Peaks, source: AssaySource) -> Peaks:
        entry = self._entry[peaks.entry].astype(np.int32)
        rows = np.flatnonzero(entry >= 0)
        rows = rows[np.argsort(entry[rows], kind="stable")]
        fragments = source.fragments(entry[rows], (0.0, np.inf))
        weight = np.sqrt(fragments["intensity"] / fragments["intensity"].sum(axis=1, keepdims=True))
        assays = {"fragment_mz": fragments["mz"].copy(), "fragment_weight": weight.astype(np.float16)}
        return replace(peaks.take(rows), entry=entry[rows], **assays)
