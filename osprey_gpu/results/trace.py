"""--trace-peptide: what each stage made of a peptide. It is read back from the caches, so a rerun traces too."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.second_pass import Action, ReconciledRun
from osprey_gpu.results.tables import Results
from osprey_gpu.workers.worker import Worker

log = logging.getLogger(__name__)


def trace_peptides(worker: Worker, runs: Sequence[ReconciledRun], consensus: Consensus, results: Results) -> None:
    library = worker.library
    entries = [int(entry) for name in worker.config.trace_peptides for entry in _entries(name, library)]
    for run in runs if entries else ():
        for entry, line in _run_lines(run, worker.peaks(run), entries, library):
            log.info("[trace] %s %s: %s", _label(entry, library), run.files.name, line)
    for entry in entries:
        log.info("[trace] %s experiment: %s", _label(entry, library), _experiment_line(entry, consensus, results))


def _entries(name: str, library: AssayTable) -> np.ndarray:
    """Every charge and form with this plain or modified sequence, and their decoys."""
    text = pa.scalar(name)
    named = pc.or_(pc.equal(library.sequence, text), pc.equal(library.modified_sequence, text))
    entries = np.flatnonzero(named.to_numpy(zero_copy_only=False)[library.target])
    if len(entries) == 0:
        log.warning("[trace] %s is not a target of the library", name)
    return entries


def _label(entry: int, library: AssayTable) -> str:
    target = f"{library.modified_sequence[int(library.target[entry])]} z={library.charge[entry]}"
    return f"{target} DECOY {library.modified_sequence[entry]}" if library.is_decoy[entry] else f"{target} TARGET"


def _run_lines(run: ReconciledRun, peaks: Peaks, entries: list[int], library: AssayTable) -> Iterator[tuple[int, str]]:
    first, calibration = run.first_pass(), run.calibration
    placed, *final = run.final(
        "entry", "action", "evidence", "expected_rt", "apex_rt", "start_rt", "end_rt", "score", "precursor_q"
    )
    for entry in entries:
        candidates = np.flatnonzero(peaks.entry == entry)
        yield entry, f"{len(candidates)} candidates, library_rt_in_run={calibration.to_run_rt(library.rt[entry]):.3f}"
        for rank, peak in enumerate(candidates[np.argsort(-first.candidate_score[candidates])]):
            where = _peak(peaks.apex_rt[peak], peaks.start_rt[peak], peaks.end_rt[peak], first.candidate_score[peak])
            yield entry, f"candidate {rank}: {where} intensity={peaks.apex_intensity[peak]:.3g}"
        for row in np.flatnonzero(first.entry == entry):
            confidence = f"precursor_q={first.precursor_q[row]:.3g} peptide_q={first.peptide_q[row]:.3g}"
            yield entry, f"first pass: apex={first.apex_rt[row]:.3f} {confidence}"
        for row in np.flatnonzero(placed == entry):
            action, evidence, expected_rt, *peak_values, q = (column[row] for column in final)
            outcome = f"{Action(action).name.lower()} {_peak(*peak_values)} precursor_q={q:.3g}"
            yield entry, f"second pass: expected_rt={expected_rt:.3f} {outcome} {Evidence(evidence).name.lower()}"


def _peak(apex_rt: float, start_rt: float, end_rt: float, score: float) -> str:
    return f"apex={apex_rt:.3f} bounds={start_rt:.3f}-{end_rt:.3f} score={score:.2f}"


def _experiment_line(entry: int, consensus: Consensus, results: Results) -> str:
    for row in np.flatnonzero(consensus.entry == entry):
        return (
            f"score={consensus.score[row]:.2f} consensus_rt={consensus.common_rt[row]:.3f} "
            f"precursor_q={consensus.precursor_q[row]:.3g} peptide_q={consensus.peptide_q[row]:.3g} "
            + ("reported" if entry in results.precursors.entry else "not reported")
        )
    return "no peak in any run"
