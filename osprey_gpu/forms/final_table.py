"""A run's final table once some precursors have been replaced by their forms."""

from collections.abc import Sequence

import numpy as np

from osprey_gpu.backend.interface import DeviceArray, Queue
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.sources import AssaySource, DeviceCatalogue
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.experiment.measuring import AreaMeasurer
from osprey_gpu.experiment.placement import Placement
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.experiment.shortlist import Shortlist, best_of_peptide
from osprey_gpu.forms.findings import Renumbering
from osprey_gpu.workers.worker import Worker

Table = dict[str, np.ndarray]


class _ListedSource(AssaySource):
    """The assays of a catalogue whose entries are the rows of its shortlist."""

    def __init__(self, device: DeviceCatalogue, shortlist: Shortlist) -> None:
        super().__init__(device)
        self._shortlist = shortlist

    def times(self, entries: np.ndarray) -> np.ndarray:
        return self._shortlist.library_rt[entries]

    def mobilities(self, entries: np.ndarray) -> np.ndarray:
        return self._shortlist.library_mobility[entries]

    def put_fragments(
        self, queue: Queue, entries: np.ndarray, chosen: DeviceArray, mz_range: Sequence[float], sketch: bool
    ) -> DeviceArray:
        return queue.send("fragments", self._shortlist.fragments[entries])


class FormMeasurer(AreaMeasurer):
    """Measures the entries of the findings' own catalogue."""

    def __init__(self, worker: Worker, run: ReconciledRun, findings: Findings) -> None:
        super().__init__(worker, run, findings.shortlist, findings.catalogue)
        source = _ListedSource(DeviceCatalogue(findings.catalogue, worker.backend), findings.shortlist)
        self._common_assays = Extractor(worker.device_run(run.files), source, run.calibration)


def final_table(measurer: FormMeasurer, old: Table, renumbering: Renumbering, forms: Table) -> Table:
    """The old table's rows of the precursors that stay, and the rows of `forms`, which are measured here.

    `forms` has every column but those of areas. A row is left out if the run did not isolate it at its time.
    """
    order = np.argsort(forms["entry"])
    is_covered = measurer.covers(forms["entry"][order], forms["apex_rt"][order])
    forms = {name: column[order[is_covered]] for name, column in forms.items()}
    placed = _placement(forms)
    forms |= measurer.integrated_areas(placed)
    forms["profile"] = measurer.profiles(placed, forms["fragment_correlation"])

    entry = renumbering.new_entries(old["entry"])
    stays = {name: column[entry >= 0] for name, column in (old | {"entry": entry}).items() if name in forms}
    order = np.argsort(np.concatenate([stays["entry"], forms["entry"]]))
    table = {name: np.concatenate([column, forms[name].astype(column.dtype)])[order] for name, column in stays.items()}
    best_charge = best_of_peptide(-table["peptide_q"], measurer.catalogue.peptide[table["entry"]])
    table["peptide_q"] = table["peptide_q"][best_charge]
    return table | measurer.chromatograms(_placement(table), table["score"], table["evidence"] == Evidence.DETECTED)


def _placement(table: Table) -> Placement:
    times = {name: table[name] for name in ("expected_rt", "apex_rt", "start_rt", "end_rt")}
    return Placement(entry=table["entry"], listed=table["entry"], peak=np.full(len(table["entry"]), -1), **times)
