"""Assay sources: the fragments, time and mobility of any entries, from a library or from the predictor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.interface import Backend, DeviceArray, Queue
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.entrapment.catalogue import originals
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.predict.predictor import Predictor

_FRAGMENTS, _FLOAT = TYPES["Fragments"], TYPES["float"]
_BYTES_OF_A_PREDICTION = 4096  # far more than it takes, so that batches are many and the threads end together


class DeviceCatalogue:
    """A catalogue on a backend."""

    def __init__(self, catalogue: Catalogue, backend: Backend) -> None:
        self.catalogue, self.backend = catalogue, backend
        try:
            arrays = catalogue.kernel_arrays(backend.threads)
            self.resident = {name: backend.upload(array) for name, array in arrays.items()}
        except MemoryError as error:
            raise OspreyError(
                f"{len(catalogue):,} precursors do not fit in the memory of the {backend.name} backend"
            ) from error


class AssaySource(ABC):
    """Nothing downstream knows which kind it has."""

    has_sketch = False  # whether it can give rough fragments much more cheaply
    predictor: Predictor | None = None  # that it uses

    def __init__(self, device: DeviceCatalogue) -> None:
        self.device, self.catalogue = device, device.catalogue

    @abstractmethod
    def times(self, entries: np.ndarray) -> np.ndarray:
        """Retention times on the source's own scale, called library RT."""

    @abstractmethod
    def mobilities(self, entries: np.ndarray) -> np.ndarray:
        """1/K0; 0 where unknown."""

    @abstractmethod
    def put_fragments(
        self, queue: Queue, entries: np.ndarray, chosen: DeviceArray, mz_range: Sequence[float], sketch: bool
    ) -> DeviceArray:
        """Their Fragments records, in the queue's memory. `chosen` holds `entries` there."""

    def for_block(self, entries: np.ndarray) -> "AssaySource":
        """A source that gives the same fragments for these entries, and may be quicker at it."""
        return self

    def fragments(self, entries: np.ndarray, mz_range: Sequence[float]) -> np.ndarray:
        """Their Fragments records, on the host."""

        def of_batch(queue: Queue, rows: slice) -> np.ndarray:
            chosen = queue.send("chosen", entries[rows].astype(np.int32))
            return queue.fetch(self.put_fragments(queue, entries[rows], chosen, mz_range, sketch=False)).copy()

        parts = map_batches(self.device.backend, len(entries), _BYTES_OF_A_PREDICTION, of_batch)
        return np.concatenate([np.empty(0, _FRAGMENTS), *parts])


class LibrarySource(AssaySource):
    def __init__(self, device: DeviceCatalogue, library: LibraryAssays, block: np.ndarray | None = None) -> None:
        super().__init__(device)
        self.library = library
        self._read = library.fragments if block is None else library.read_ahead(block)

    def for_block(self, entries: np.ndarray) -> AssaySource:
        return LibrarySource(self.device, self.library, entries)

    def times(self, entries: np.ndarray) -> np.ndarray:
        return self.library.rt[entries]

    def mobilities(self, entries: np.ndarray) -> np.ndarray:
        return self.library.mobility[entries]

    def put_fragments(
        self, queue: Queue, entries: np.ndarray, chosen: DeviceArray, mz_range: Sequence[float], sketch: bool
    ) -> DeviceArray:
        fragments = queue.send("fragments", self._read(entries))
        template = originals(self.catalogue, entries)  # the entry whose fragments it has
        if not self.library.has_own_decoys:
            template = self.catalogue.target[template]
        if np.any(template != entries):
            templates = queue.send("templates", self.catalogue.peptide[template])
            values = {"chosen": chosen, "templates": templates, "fragments": fragments}
            queue.launch("move_fragments", len(entries), self.device.resident | values)
        return fragments


class PredictedSource(AssaySource):
    """Each entry, a decoy too, is predicted from its own sequence."""

    has_sketch = True
    predictor: Predictor

    def __init__(self, device: DeviceCatalogue, predictor: Predictor) -> None:
        super().__init__(device)
        self.predictor = predictor
        self._values: dict[str, Any] = dict(device.resident)
        for name, value in predictor.kernel_values(self.catalogue.peptides.alphabet).items():
            self._values[name] = device.backend.upload(value) if isinstance(value, np.ndarray) else value
        self._time_of_peptide = np.full(len(self.catalogue.peptides), np.nan, np.float32)  # filled on demand

    def times(self, entries: np.ndarray) -> np.ndarray:
        peptide = self.catalogue.peptide[entries]
        new = np.flatnonzero(np.isnan(self._time_of_peptide[peptide]))
        new = new[np.diff(peptide[new], prepend=-1) != 0]  # one charge of each
        self._time_of_peptide[peptide[new]] = self._predict("predict_times", "rt", entries[new])
        return self._time_of_peptide[peptide]

    def mobilities(self, entries: np.ndarray) -> np.ndarray:
        return self._predict("predict_mobilities", "mobility", entries)

    def _predict(self, kernel: str, output: str, entries: np.ndarray) -> np.ndarray:
        def of_batch(queue: Queue, rows: slice) -> np.ndarray:
            chosen = entries[rows].astype(np.int32)
            values = {"chosen": queue.send("chosen", chosen), output: queue.buffer(output, len(chosen), _FLOAT)}
            queue.launch(kernel, len(chosen), self._values | values)
            return queue.fetch(values[output]).copy()

        parts = map_batches(self.device.backend, len(entries), _BYTES_OF_A_PREDICTION, of_batch)
        return np.concatenate([np.empty(0, _FLOAT), *parts])

    def put_fragments(
        self, queue: Queue, entries: np.ndarray, chosen: DeviceArray, mz_range: Sequence[float], sketch: bool
    ) -> DeviceArray:
        fragments = queue.buffer("fragments", len(entries), _FRAGMENTS)
        values = {"chosen": chosen, "fragments": fragments, "low_mz": mz_range[0], "high_mz": mz_range[1]}
        queue.launch("sketch_fragments" if sketch else "predict_fragments", len(entries), self._values | values)
        return fragments


class GivenFragments(AssaySource):
    """Another source's times and mobilities, with these Fragments records for these ascending entries."""

    def __init__(self, source: AssaySource, entries: np.ndarray, fragments: np.ndarray) -> None:
        super().__init__(source.device)
        self._source, self._entries, self._fragments = source, entries, fragments

    def times(self, entries: np.ndarray) -> np.ndarray:
        return self._source.times(entries)

    def mobilities(self, entries: np.ndarray) -> np.ndarray:
        return self._source.mobilities(entries)

    def put_fragments(
        self, queue: Queue, entries: np.ndarray, chosen: DeviceArray, mz_range: Sequence[float], sketch: bool
    ) -> DeviceArray:
        return queue.send("fragments", self._fragments[np.searchsorted(self._entries, entries)])


def open_source(device: DeviceCatalogue, library: LibraryAssays | None, predictor: Predictor | None) -> AssaySource:
    """The source of a search with this library, or of a FASTA search; `predictor` is one that was tuned on a run."""
    from osprey_gpu.predict.predictor import built_in

    if library is None:
        return PredictedSource(device, predictor or built_in())
    return LibrarySource(device, library)
