"""mokapot as an external classifier.

The program scores only the rows of its input, while a search also scores other runs and reconciled peaks. Its
scores are linear in the features, so least squares recovers its weights, which then score any peak.
"""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.errors import OspreyError

FOLDS = 3
MAX_ROWS = 30_000  # a linear model gains little from more, and mokapot's grid search is slow
_CHUNK_PEAKS = 65_536


@dataclass(frozen=True)
class MokapotModel:
    """A linear model for each fold of peptide families, trained on the other folds."""

    coefficients: np.ndarray  # [fold, feature + 1], the bias last
    feature_sd: np.ndarray
    name = "mokapot"

    def score(self, peaks: Peaks, catalogue: Catalogue, threads: int = 1) -> np.ndarray:
        scores = np.empty(len(peaks), np.float32)
        for start in range(0, len(peaks), _CHUNK_PEAKS):
            rows = slice(start, start + _CHUNK_PEAKS)
            coefficients = self.coefficients[catalogue.family[peaks.entry[rows]] % FOLDS]
            scores[rows] = (_with_bias(peaks.features[rows]) * coefficients).sum(axis=1)
        return scores

    def feature_weights(self) -> dict[str, float]:
        weights = self.coefficients[:, :-1].mean(axis=0) * self.feature_sd
        return dict(zip(FEATURE_NAMES, weights.tolist(), strict=True))

    def to_json(self) -> str:
        return json.dumps([self.coefficients.tolist(), self.feature_sd.tolist()])

    @classmethod
    def from_json(cls, text: str) -> "MokapotModel":
        return cls(*map(np.array, json.loads(text)))


def find_mokapot() -> str:
    if program := shutil.which("mokapot"):
        return program
    raise OspreyError("mokapot is not on PATH: install it (pipx install mokapot) or choose another --fdr-method")


def train_mokapot(
    samples: Sequence[Peaks], catalogue: Catalogue, seed: int, features: Sequence[str] = FEATURE_NAMES
) -> MokapotModel:
    """`features` are those that all runs have."""
    peaks = Peaks.concatenate(samples)
    peaks.features[:, ~np.isin(FEATURE_NAMES, features)] = 0
    run = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    # mokapot keeps the best row of a scan number, so the peaks of a target and its decoy in one run get the same.
    scan = np.unique(run * len(catalogue) + catalogue.target[peaks.entry], return_inverse=True)[1]
    fold = catalogue.family[peaks.entry] % FOLDS
    thinned = scan % (len(peaks) // MAX_ROWS + 1) == 0
    coefficients = []
    for held_out in range(FOLDS):
        rows = thinned & (fold != held_out)
        coefficients.append(_fit(peaks.features[rows], peaks.entry[rows], scan[rows], catalogue, seed))
    return MokapotModel(np.array(coefficients), peaks.features.std(axis=0, dtype=np.float64))


def _fit(features: np.ndarray, entry: np.ndarray, scan: np.ndarray, catalogue: Catalogue, seed: int) -> np.ndarray:
    """The weights that reproduce mokapot's scores, scaled to the log odds of being a target."""
    from sklearn.linear_model import LogisticRegression

    is_decoy = catalogue.is_decoy[entry]
    columns = {"SpecId": np.arange(len(entry)), "Label": np.where(is_decoy, -1, 1), "ScanNr": scan}
    columns |= dict(zip(FEATURE_NAMES, features.T.astype(np.float32), strict=True))
    columns |= {"Peptide": catalogue.peptide[entry], "Proteins": catalogue.family[entry]}
    rows, scores = _run_mokapot(pa.table(columns), seed)
    weights = np.linalg.lstsq(_with_bias(features[rows]), scores, rcond=None)[0]
    # mokapot puts 1% FDR at 0 and the median decoy at -1. Below -0.5 targets and decoys are alike.
    upper = scores > -0.5
    if len(np.unique(is_decoy[rows[upper]])) < 2:
        upper[:] = True
    odds = LogisticRegression().fit(scores[upper, None], ~is_decoy[rows[upper]])
    weights *= odds.coef_.item()
    weights[-1] += odds.intercept_.item()
    return weights


def _run_mokapot(pin: pa.Table, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that won their scan number, and their scores."""
    from pyarrow import csv

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "sample.pin").open("wb") as file:
            file.write("\t".join(pin.column_names).encode() + b"\n")
            csv.write_csv(pin, file, csv.WriteOptions(include_header=False, delimiter="\t"))
        command = [find_mokapot(), "sample.pin", "--keep_decoys", "--seed", str(seed % 2**32)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        outputs = sorted(folder.glob("*psms.txt"))
        if done.returncode or not outputs:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise OspreyError(f"mokapot failed: {cause} (--fdr-method percolator needs no other program)")
        tables = [csv.read_csv(path, parse_options=csv.ParseOptions(delimiter="\t")) for path in outputs]
    psms = pa.concat_tables(table.select(["SpecId", "mokapot score"]) for table in tables if len(table))
    return psms["SpecId"].to_numpy(), psms["mokapot score"].to_numpy()


def _with_bias(features: np.ndarray) -> np.ndarray:
    return np.column_stack([features, np.ones(len(features))])
