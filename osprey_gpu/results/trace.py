"""--trace-peptide: what each stage made of a peptide. It is read back from the caches, so a rerun traces too."""

import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.sources import AssaySource
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.second_pass import Action, ReconciledRun
from osprey_gpu.workers.worker import Worker

log = logging.getLogger(__name__)


def trace_peptides(worker: Worker, runs: Sequence[ReconciledRun], consensus: Consensus, reported: np.ndarray) -> None:
    """`reported` holds the entries of the reported precursors."""
    catalogue = worker.catalogue
    entries = [int(entry) for name in worker.config.trace_peptides for entry in _entries(name, catalogue)]
    for run in runs if entries else ():
        for entry, line in _run_lines(run, worker.peaks(run), entries, worker.source(run)):
            log.info("[trace] %s %s: %s", _label(entry, catalogue), run.files.name, line)
    for entry in entries:
        log.info("[trace] %s experiment: %s", _label(entry, catalogue), _experiment_line(entry, consensus, reported))


def _entries(name: str, catalogue: Catalogue) -> np.ndarray:
    """Every charge and form with this plain or modified sequence, and their decoys."""
    plain = re.sub(r"\[.*?\]", "", name).encode()
    targets = np.flatnonzero(~catalogue.is_decoy & (catalogue.peptides.lengths(catalogue.peptide) == len(plain)))
    peptides, text = catalogue.peptides_of(targets), pa.scalar(name)
    named = pc.or_(pc.equal(peptides.sequences(), text), pc.equal(peptides.modified_sequences(), text))
    entries = np.flatnonzero(np.isin(catalogue.target, targets[named.to_numpy(zero_copy_only=False)]))
    if len(entries) == 0:
        log.warning("[trace] %s is not a target of the search", name)
    return entries


def _label(entry: int, catalogue: Catalogue) -> str:
    own, of_target = catalogue.modified_sequences(np.array([entry, catalogue.target[entry]])).to_pylist()
    target = f"{of_target} z={catalogue.charge[entry]}"
    return f"{target} DECOY {own}" if catalogue.is_decoy[entry] else f"{target} TARGET"


def _run_lines(run: ReconciledRun, peaks: Peaks, entries: list[int], source: AssaySource) -> Iterator[tuple[int, str]]:
    first, calibration = run.first_pass(), run.calibration
    placed, *final = run.final(
        "entry", "action", "evidence", "expected_rt", "apex_rt", "start_rt", "end_rt", "score", "precursor_q"
    )
    for entry in entries:
        candidates = np.flatnonzero(peaks.entry == entry)
        expected_rt = calibration.to_run_rt(source.times(np.array([entry])))[0]
        yield entry, f"{len(candidates)} candidates, library_rt_in_run={expected_rt:.3f}"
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


def _experiment_line(entry: int, consensus: Consensus, reported: np.ndarray) -> str:
    for row in np.flatnonzero(consensus.entry == entry):
        return (
            f"score={consensus.score[row]:.2f} consensus_rt={consensus.common_rt[row]:.3f} "
            f"precursor_q={consensus.precursor_q[row]:.3g} peptide_q={consensus.peptide_q[row]:.3g} "
            + ("reported" if entry in reported else "not reported")
        )
    return "no peak in any run"
