"""The consensus of DIA results, by run and precursor.

A run takes the place of a spectrum: each result gives a ranked list of the precursor peaks that it found there.
"""

import logging
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import starts_run
from osprey_gpu.consensus.dia_readers import read_detections
from osprey_gpu.consensus.grouping import base_name
from osprey_gpu.consensus.scoring import Candidates, Hits, consensus
from osprey_gpu.consensus.settings import ConsensusSettings
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.openms.sequences import parse_peptide

log = logging.getLogger(__name__)


def combine_dia(inputs: Sequence[str | PathLike[str]], settings: ConsensusSettings | None = None) -> pa.Table:
    """A row for each run, precursor and peak that passes the filters; by run, then best first."""
    paths, settings = [Path(path) for path in inputs], settings or ConsensusSettings()
    kind = "pep" if settings.needs_pep else settings.dia_score
    tables = [_checked(path, kind) for path in paths]
    rows, source = pa.concat_tables(tables), np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    if not len(rows):
        raise InputError(", ".join(map(str, paths)), "there are no detections to combine")
    run, run_names = _codes(rows["run"], base_name)
    peptide, _ = _codes(rows["modified_sequence"], lambda sequence: parse_peptide(sequence).residue_identity)
    charge, score = rows["charge"].to_numpy().astype(np.int32), rows[kind].to_numpy()
    precursor = np.unique((run * (peptide.max() + 1) + peptide) * 256 + charge, return_inverse=True)[1]
    peak = _peaks(precursor, rows["apex_rt_minutes"].to_numpy(), score, settings.dia_rt_delta_seconds / 60)
    ballots, ballot = np.unique(run * len(paths) + source, return_inverse=True)
    group = ballots // len(paths)
    _warn_of_lone_runs(run_names, np.bincount(group))
    hits = Hits(ballot, peak, score, group, np.zeros(len(group), bool), np.full(len(run_names), len(paths)))
    found = consensus(hits, settings)
    first = found.first_hit
    table = pa.table(
        {
            "run": pa.array(run_names, pa.string()).take(run[first]),
            "modified_sequence": rows["modified_sequence"].take(first),
            "charge": charge[first],
            "proteins": rows["proteins"].take(first),
            "consensus_score": found.score,
            "consensus_support": found.support,
        }
        | _per_source(
            rows, found, source, _labels(paths), [kind, "apex_rt_minutes", "quantity"] * settings.keep_old_scores
        )
    )
    return table.take(np.lexsort((-found.score if settings.algorithm == "ranks" else found.score, run[first])))


def _checked(path: Path, kind: str) -> pa.Table:
    table = read_detections(path)
    score, charge = table[kind].to_numpy(), table["charge"].to_numpy()
    if not np.all((score >= 0) & (score <= 1)):
        cure = "; choose -algorithm best, worst, average or ranks with -dia:score q" * (kind == "pep")
        raise InputError(path, f"not every detection has a {'PEP' if kind == 'pep' else 'q-value'} from 0 to 1{cure}")
    if not np.all((charge >= 1) & (charge < 256)):
        raise InputError(path, "a detection has an impossible charge")
    try:
        for sequence in table["modified_sequence"].unique().to_pylist():
            parse_peptide(sequence)
    except OspreyError as error:
        raise InputError(path, str(error)) from error
    return table


def _codes(column: pa.ChunkedArray, key: Callable[[str], str]) -> tuple[np.ndarray, list[str]]:
    """A code for each row, equal where `key` is; and the keys, sorted."""
    encoded = column.combine_chunks().dictionary_encode()
    keys = [key(text) for text in encoded.dictionary.to_pylist()]
    distinct = sorted(set(keys))
    code = {each: position for position, each in enumerate(distinct)}
    return np.array([code[each] for each in keys], np.int64)[encoded.indices.to_numpy()], distinct


def _peaks(precursor: np.ndarray, rt: np.ndarray, score: np.ndarray, tolerance: float) -> np.ndarray:
    """A code for each peak: a precursor's best detection takes those near it in time, then the best of the rest."""
    if not tolerance:
        return precursor
    peak, left = np.zeros_like(precursor), np.lexsort((score, precursor))
    while len(left):
        leads = starts_run(precursor[left])
        leader = left[leads][np.cumsum(leads) - 1]
        near = leads | (np.abs(rt[left] - rt[leader]) <= tolerance)
        peak[left[near]], left = leader[near], left[~near]
    return peak


def _warn_of_lone_runs(names: list[str], results: np.ndarray) -> None:
    if lone := [name for name, count in zip(names, results, strict=True) if count == 1]:
        log.warning(
            "%d of %d runs, such as %s, are in only one result and meet no other", len(lone), len(names), lone[0]
        )


def _labels(paths: Sequence[Path]) -> list[str]:
    """Short names that tell the inputs apart."""
    for labels in ([path.stem for path in paths], [path.resolve().parent.name for path in paths]):
        if len(set(labels)) == len(paths) and all(label.replace("-", "_").isidentifier() for label in labels):
            return labels
    return [f"input{number + 1}" for number in range(len(paths))]


def _per_source(
    rows: pa.Table, found: Candidates, source: np.ndarray, labels: list[str], kept: list[str]
) -> dict[str, pa.Array]:
    """Who found each peak and when; with `kept`, those columns of every result."""
    used = np.flatnonzero(found.of_hit >= 0)
    row = np.full((len(found.score), len(labels)), -1)
    row[found.of_hit[used], source[used]] = used
    patterns, pattern = np.unique(row >= 0, axis=0, return_inverse=True)
    names = [";".join(np.array(labels)[each]) for each in patterns]
    columns = {
        "found_by": pa.array(names, pa.string()).take(pattern.ravel()),
        "apex_rt_minutes": pa.array(np.mean(rows["apex_rt_minutes"].to_numpy()[row], axis=1, where=row >= 0).round(5)),
    }
    for label, indices in zip(labels, row.T, strict=True):
        columns |= {f"{label}_{name}": rows[name].take(pa.array(indices, mask=indices < 0)) for name in kept}
    return columns
