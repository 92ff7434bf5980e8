"""Train the built-in predictor, and print its figures on the held-out tenth of the peptides.

    python training/train.py TABLES DEEPPHOSPHO --leave-out PEPTIDES.parquet

docs/predictor.md describes the inputs. Install the package in editable mode first.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import measurements
import numpy as np
import pyarrow.parquet as pq
from measurements import Measurements
from threadpoolctl import threadpool_limits

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.peptides import to_shift
from osprey_gpu.cpu_fallback.networks import ANYWHERE, BEFORE, FIRST_TOKEN_ROW, SHAPES, Shape, outputs
from osprey_gpu.descent import Schedule
from osprey_gpu.kernels.layout import CONSTANTS
from osprey_gpu.predict.learning import Loss, descend, with_tokens_for
from osprey_gpu.predict.losses import MOBILITY_ERROR, TIME_ERROR, spectrum_loss, value_loss
from osprey_gpu.predict.predictor import Network, Predictor
from osprey_gpu.predict.tokens import LETTERS
from osprey_gpu.predict.tuning import mobility_target

WEIGHTS = Path(__file__).parents[1] / "osprey_gpu" / "predict" / "weights.npz"
OXIDATION, ACETYL, PHOSPHO, CARBAMIDOMETHYL = to_shift(np.array([15.994915, 42.010565, 79.966331, 57.021464])).tolist()
MODIFICATIONS = ((ord("M"), OXIDATION), (ord("^"), ACETYL), *((letter, PHOSPHO) for letter in b"STY"))
SCHEDULES = {
    "sketch": Schedule(steps=6000, batch=128, rate=1e-2, decay=0.01),
    "fragment": Schedule(steps=16000, batch=96, rate=4e-3, decay=0.1),
    "time": Schedule(steps=16000, batch=192, rate=6e-3, decay=0.1),
    "mobility": Schedule(steps=8000, batch=256, rate=8e-3, decay=0.02),
}
REFERENCE_TIMES = "pan_human"  # the source whose iRT is predicted
UNSEEN_SHARE = 0.5  # see spectrum_loss
# Most spectra are of phosphopeptides and most searches are not, so the other spectra are shown more often.
REPEATS_WITHOUT_PHOSPHATE = 3
REPEATS_OF_GENERAL = 2  # on top of that, for the few from other laboratories


def random_weights(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    weights = np.zeros(shape.size(len(LETTERS)), np.float32)
    layers, table = shape.split(weights)
    for matrix, _ in layers:
        matrix[:] = rng.normal(0, len(matrix) ** -0.5, matrix.shape)
    table[FIRST_TOKEN_ROW:] = rng.normal(0, 0.05, table[FIRST_TOKEN_ROW:].shape)
    for role in (ANYWHERE, BEFORE):  # these are summed over many residues
        table[FIRST_TOKEN_ROW + role :: shape.roles] *= 0.3
    return with_tokens_for(shape, weights, MODIFICATIONS)


def train(name: str, data: Measurements, loss: Loss, repeats: np.ndarray, effort: float) -> tuple[Network, np.ndarray]:
    """The network, and its outputs for the held-out peptides."""
    shape, rng = SHAPES[name], np.random.default_rng(0)
    start = random_weights(shape, rng)
    chains = Network(MODIFICATIONS, start[None]).chains(pack_peptides([data.peptides]), data.charge)
    examples = np.repeat(np.arange(len(repeats)), repeats * ~data.is_held_out)
    schedule = replace(SCHEDULES[name], steps=round(SCHEDULES[name].steps * effort))
    weights = descend(cpu_backend(1), shape, start, MODIFICATIONS, chains, examples, loss, schedule, rng)
    weights = weights[None].astype(np.float16)
    held_out = np.flatnonzero(data.is_held_out)
    return Network(MODIFICATIONS, weights), outputs(shape, weights.astype(np.float32), chains.take(held_out), held_out)


def print_medians(title: str, groups: np.ndarray, values: np.ndarray) -> None:
    for group in sorted(set(groups)):
        of_group = values[groups == group]
        print(f"{title}, {group}: {np.median(of_group):.3f} (n = {len(of_group):,})", flush=True)


def train_fragments(name: str, data: Measurements, effort: float) -> Network:
    has_phosphate = data.peptides.sums((data.peptides.shift >= PHOSPHO - 1).astype(int)) > 0
    is_general = np.isin(data.source, ["proteometools", "massivekb"])
    repeats = np.where(has_phosphate, 1, REPEATS_WITHOUT_PHOSPHATE) * np.where(is_general, REPEATS_OF_GENERAL, 1)
    loss = spectrum_loss(data.value, SHAPES[name].widths[-1], UNSEEN_SHARE)
    network, scores = train(name, data, loss, repeats, effort)

    observed = data.value[data.is_held_out].transpose(0, 2, 1)[:, : scores.shape[1]] ** 2
    predicted = np.exp(2 * scores.astype(float)) * np.isfinite(observed)
    observed = np.nan_to_num(observed)
    norms = np.linalg.norm(predicted, axis=(1, 2)) * np.linalg.norm(observed, axis=(1, 2))
    cosine = np.minimum((predicted * observed).sum(axis=(1, 2)) / np.maximum(norms, 1e-30), 1)
    groups = np.where(is_general, data.source, np.where(has_phosphate, "libraries, phospho", "libraries, other"))
    print_medians(f"{name}: spectral angle", groups[data.is_held_out], 1 - 2 * np.arccos(cosine) / np.pi)
    return network


def on_one_scale(data: Measurements) -> Measurements:
    """Each source is put on the reference's scale by a line through the unmodified peptides that they share.

    Columns also differ in selectivity. The time network has no use for a charge, so that input names the source.
    """
    peptides, irt, column = data.peptides, data.value.copy(), data.charge.copy()
    is_modified = (peptides.shift != 0) & (np.abs(peptides.shift - CARBAMIDOMETHYL) > 1)
    is_shareable = (peptides.sums(is_modified.astype(int)) == 0) & ~data.is_held_out
    hashes, reference = peptides.hashes(), is_shareable & (data.source == REFERENCE_TIMES)
    for number, source in enumerate(sorted(set(data.source) - {REFERENCE_TIMES}), start=2):
        rows = data.source == source
        own = rows & is_shareable
        _, in_reference, in_own = np.intersect1d(hashes[reference], hashes[own], return_indices=True)
        irt[rows] = np.polyval(np.polyfit(irt[own][in_own], irt[reference][in_reference], 1), irt[rows])
        column[rows] = number
    return replace(data, value=irt, charge=column)


def train_times(data: Measurements, left_out: np.ndarray, effort: float) -> Network:
    is_added = np.isin(data.source, list(measurements.DEEPPHOSPHO_TIMES))
    data = on_one_scale(data.take(np.flatnonzero(~(is_added & np.isin(data.peptides.hashes(), left_out)))))
    loss = value_loss(data.value / CONSTANTS["IRT_UNIT"], TIME_ERROR)
    network, predicted = train("time", data, loss, np.ones(len(data.value), int), effort)
    error = predicted * CONSTANTS["IRT_UNIT"] - data.value[data.is_held_out]
    print_medians("time: error in iRT", data.source[data.is_held_out], np.abs(error))
    return network


def train_mobilities(data: Measurements, effort: float) -> Network:
    target = mobility_target(data.peptides, data.charge, data.value)
    loss = value_loss(target, MOBILITY_ERROR)
    network, predicted = train("mobility", data, loss, np.ones(len(target), int), effort)
    parts = CONSTANTS["MOBILITY_PARTS"]
    error = (parts + predicted) / (parts + target[data.is_held_out]) - 1
    print_medians("mobility: error in % at charge", data.charge[data.is_held_out], 100 * np.abs(error))
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", type=Path, help="folder of the spectra, retention and ccs tables")
    parser.add_argument("deepphospho", type=Path, help="folder that holds DeepPhospho's tables of times")
    parser.add_argument("--leave-out", type=Path, required=True, help="the benchmarks' peptides, as StrippedPeptide")
    parser.add_argument("--only", nargs="+", choices=SHAPES, help="keep the other networks as they are shipped")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the number of steps")
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS)
    options = parser.parse_args()

    networks = {}
    for name in options.only or SHAPES:
        if name == "time":
            sequences = pq.read_table(options.leave_out, columns=["StrippedPeptide"])[0].unique()
            data = measurements.times(options.tables, options.deepphospho)
            networks[name] = train_times(data, measurements.peptides_of(sequences).hashes(), options.effort)
        elif name == "mobility":
            networks[name] = train_mobilities(measurements.mobilities(options.tables), options.effort)
        else:
            networks[name] = train_fragments(name, measurements.spectra(options.tables), options.effort)
    shipped = vars(Predictor.from_bytes(WEIGHTS.read_bytes())) if options.only else {}
    options.output.write_bytes(Predictor(**shipped | networks).to_bytes())


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):  # the matrices are small, and the sums then do not depend on the core count
        main()
