"""Whether decoys score as absent natural targets do: the `decoys` mode of error_control.py.

No peptide of another species is in a human run, so at any score its targets and its decoys should be equally many.
"""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from scipy.stats import binomtest

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.experiment.first_pass import RankedRun, rank_runs
from osprey_gpu.experiment.model import train_model
from osprey_gpu.fasta.occurrences import find_occurrences
from osprey_gpu.fasta.proteome import read_proteome
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.progress import Progress
from osprey_gpu.workers.runs import list_runs
from osprey_gpu.workers.scoring import score_runs
from osprey_gpu.workers.worker import Worker

FOREIGN = "ENTRAP_"  # begins the accessions of the other species, as in the real cases
CLAIMS = (0.01, 0.05)
BEST_PAIRS = (100, 300, 1_000, 3_000, 10_000, 30_000)


def write_foreign_fasta(source: Path, path: Path) -> Path:
    text = gzip.decompress(source.read_bytes()) if source.suffix == ".gz" else source.read_bytes()
    for database in (b">sp|", b">tr|"):
        text = text.replace(database, database + FOREIGN.encode())
    path.write_bytes(text)
    return path


def compare_with_decoys(config: Config, host_fasta: Path) -> None:
    """Search, and print the foreign targets and decoys that win their pairs, pooled over the runs."""
    with Worker(replace(config, html=None), Progress()) as worker:
        scored = score_runs(worker, worker, list_runs(config))
        ranked = rank_runs(worker, scored, *train_model(worker, scored))
        host = _host_letters(host_fasta)
        winners = [_foreign_winners(run, worker.catalogue, host) for run in ranked]
    score, q, is_decoy = (np.concatenate(column) for column in zip(*winners, strict=True))
    best_first = np.argsort(-score)
    lists = {f"q <= {claim:.0%}": np.flatnonzero(q <= claim) for claim in CLAIMS}
    lists |= {f"best {count:,}": best_first[:count] for count in BEST_PAIRS if count < len(score)}
    print(
        "| foreign pairs | lowest score | targets | decoys | targets / decoys (95% interval) |\n|---|--:|--:|--:|---|"
    )
    for name, rows in (lists | {"all": best_first}).items():
        decoys = int(is_decoy[rows].sum())
        if len(rows):
            print(
                f"| {name} | {score[rows].min():.2f} | {len(rows) - decoys} | {decoys} | {_ratio(len(rows), decoys)} |"
            )


def _ratio(pairs: int, decoys: int) -> str:
    low, high = binomtest(pairs - decoys, pairs).proportion_ci()
    with np.errstate(divide="ignore"):
        shares = np.array([1 - decoys / pairs, low, high])
        return "{:.2f} ({:.2f} to {:.2f})".format(*shares / (1 - shares))


def _host_letters(fasta: Path) -> np.ndarray:
    return read_proteome([fasta], decoy_prefixes=[FOREIGN]).sequences.letters


def _foreign_winners(run: RankedRun, catalogue: Catalogue, host: np.ndarray) -> tuple[np.ndarray, ...]:
    """The score, q-value and label of each. A pair is left out if a host protein holds either, with I as L."""
    entry, score, q = run.columns("entry", "score", "precursor_q")
    rows = best_of_groups(score, catalogue.target[entry], prefer=catalogue.is_decoy[entry])
    target = catalogue.target[entry[rows]]
    is_foreign = pc.match_substring(catalogue.proteins(target), FOREIGN).to_numpy(zero_copy_only=False)
    rows, target = rows[is_foreign], target[is_foreign]
    in_host, _ = find_occurrences(catalogue.sequences(np.concatenate([target, catalogue.decoy[target]])), host)
    rows = np.delete(rows, in_host % max(len(rows), 1))
    return score[rows], q[rows], catalogue.is_decoy[entry[rows]]
