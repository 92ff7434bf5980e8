"""The predictor's kernels give exact masses, and the same answers on every backend."""

import numpy as np
import pytest
from pyteomics import mass

from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.host import numpy_backend
from osprey_gpu.chemistry.masses import LOSS_NAMES
from osprey_gpu.chemistry.peptides import SHIFT_DA
from osprey_gpu.predict import Predictor, built_in
from osprey_gpu.predict.predictor import Network
from support.predict import peptides_of, predict

FRAGMENT_KERNELS = ["sketch_fragments", "predict_fragments"]
KERNELS = [*FRAGMENT_KERNELS, "predict_times", "predict_mobilities"]
SEQUENCES = [
    "K",
    "AK",
    "GASK",
    "LGGNEQVTR",
    "[Acetyl]-S[Phospho]DEFM[Oxidation]GHIC[Carbamidomethyl]K",
    "AAPEEHDSPT[Phospho]EASQPIVEEEETK",
    "VUEK[+123.45678]DOY[Phospho]GGGGGGGGGGGGR[+10.008269]",
    "AAS[Phospho]" + "AG" * 40 + "T[Phospho]PEK",
    *(("ACDEFGHIKLMNPQRSTVWY" * 13)[:length] for length in (48, 49, 255)),
]
CHARGES = np.array([1, 2, 2, 1, 2, 3, 3, 4, 4, 5, 9])


@pytest.fixture(scope="module")
def three_folds():
    scales = np.array([[1], [0.9], [0.8]], np.float16)
    return Predictor(**{name: Network(n.modifications, n.weights * scales) for name, n in vars(built_in()).items()})


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_backend_agrees_with_numpy(backend, kernel, three_folds):
    arguments = kernel, peptides_of(SEQUENCES), CHARGES, np.arange(11) * 5, three_folds
    chosen = [*range(10, -1, -1), 0, 4, 4]
    found, expected = (predict(*arguments, each, chosen) for each in (backend, numpy_backend(1)))
    if kernel not in FRAGMENT_KERNELS:
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)
        return
    for field in ("ion_type", "number", "charge", "loss"):
        np.testing.assert_array_equal(found[field], expected[field])
    np.testing.assert_allclose(found["mz"], expected["mz"], rtol=3e-7)
    np.testing.assert_allclose(found["intensity"], expected["intensity"], rtol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_warps_read_nothing_undefined_and_read_weights_in_whole_sectors(stand_in, kernel):
    found = set()
    for lane_stride, poison in ((1, 0xFF), (31, 0x7E)):
        gpu = stand_in(lane_stride=lane_stride, poison=poison, count_requests=True)
        found.add(predict(kernel, peptides_of(SEQUENCES[:6]), CHARGES[:6], backend=CudaBackend(1)).tobytes())
    counts = gpu.kernels[kernel]
    assert len(found) == 1 and counts.sectors < 1.1 * counts.fewest_sectors and not counts.float64_instructions


@pytest.mark.parametrize("kernel", FRAGMENT_KERNELS)
@pytest.mark.parametrize("mz_range", [(200.0, 1800.0), (0.0, 1e5)])
def test_masses_are_those_of_pyteomics(kernel, mz_range):
    peptides = peptides_of(SEQUENCES)
    predicted = predict(kernel, peptides, CHARGES, mz_range=mz_range)
    assert (predicted["mz"] > 0).sum() > 80
    for row, fragments in enumerate(predicted):
        peptide = peptides[row : row + 1]
        for ion in np.flatnonzero(fragments["mz"]):
            ion_type, number, charge, loss = (int(fragments[f][ion]) for f in ("ion_type", "number", "charge", "loss"))
            held = slice(number) if chr(ion_type) == "b" else slice(-number, None)
            expected = mass.fast_mass(peptide.residues[held].tobytes().decode(), chr(ion_type), charge)
            expected += (peptide.shift[held].sum() * SHIFT_DA - mass.calculate_mass(formula=LOSS_NAMES[loss])) / charge
            assert fragments["mz"][ion] == pytest.approx(expected, rel=3e-7)
            assert not loss or np.isin(peptide.residues[held][peptide.shift[held] > 79 / SHIFT_DA], list(b"ST")).any()


@pytest.mark.parametrize("kernel", FRAGMENT_KERNELS)
def test_only_informative_ions_in_range_are_offered_and_the_strongest_first(kernel, digest):
    peptides, charge, _ = digest
    fragments = predict(kernel, peptides, charge - 1, mz_range=(400.0, 1000.0))
    found = fragments["mz"] > 0
    assert fragments["mz"][found].min() >= 400 and fragments["mz"].max() <= 1000
    assert fragments["number"][found].min() == 3 and not fragments["loss"].any()
    assert (fragments["charge"] <= charge[:, None] - 1).all()
    assert (fragments["intensity"][:, 0] == 1).all() and (np.diff(fragments["intensity"]) <= 0).all()
    assert ((fragments["intensity"] > 0) == found).all()


def test_a_short_peptide_gets_each_of_its_ions_once():
    (fragments,) = predict("predict_fragments", peptides_of(["GASLK"]), 1)
    ions = sorted(f"{chr(t)}{n}" for t, n in zip(fragments["ion_type"], fragments["number"], strict=True) if t)
    assert ions == ["b3", "b4", "y3", "y4"]


def test_an_entry_is_predicted_by_the_weights_of_its_fold(three_folds):
    times = predict("predict_times", peptides_of(["LFLQFGAQGSPFLK"] * 6), fold=np.arange(6), predictor=three_folds)
    assert len(set(times[:3])) == 3 and times[3:].tolist() == times[:3].tolist()
    assert times[0] == predict("predict_times", peptides_of(["LFLQFGAQGSPFLK"]))[0]
