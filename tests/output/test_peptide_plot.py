"""The runs hold one Gaussian peak in known b and y ions, beside signals that the plot must not show."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from osprey_gpu.charts import Chart
from osprey_gpu.cli.plot import main
from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.errors import InputError
from osprey_gpu.output import peptide_plot
from osprey_gpu.output.blib import write_blib
from osprey_gpu.spectra.run import Run, Windows
from support.output import Page, charts_in, make_results, with_observed, with_run

IONS = {"y3": 376.1714, "b3": 324.1554, "y5++": 287.6396, "700.00": 700.0}  # of PEPTIDE
OFFSET_PPM = 30
TIMES = np.arange(4, 7, 0.02)


def profile(rt):
    return 1 + 1e4 * np.exp(-0.5 * ((rt - 5) / 0.05) ** 2)


def made_up_run(path, threads):
    """Window 0 holds the peptide; 1 is the same at a poor FAIMS voltage; 2 is another window, and brighter."""
    windows = Windows(np.full(3, 2), np.array([400, 400, 900]), np.array([900, 900, 950]), np.array([-45, -65, -45]))
    rt, window = np.repeat(TIMES, 3), np.tile([0, 1, 2], len(TIMES))
    ions = np.sort(list(IONS.values()))
    mz = np.column_stack([ions, ions * (1 + OFFSET_PPM * 1e-6)]).ravel()  # a stranger at each uncorrected m/z
    intensity = np.outer(profile(rt) * np.array([1, 0.1, 9])[window], np.tile([50, 1], len(ions)))
    peaks = np.column_stack([np.tile(mz, len(rt)), intensity.ravel()]).astype(np.float32)
    return Run(Path(path), windows, window, rt, len(mz) * np.arange(len(rt)), np.full(len(rt), len(mz)), peaks, False)


def mobility_run(path, threads):
    """As in diaPASEF: the peptide is at 1/K0 0.99 and 1.01, and a brighter stranger of the same m/z at 1.2."""
    flat = made_up_run(path, threads)
    peaks = np.repeat(flat.peaks, 3, axis=0)
    peaks[:, 1] *= np.tile([0.5, 0.5, 7], len(flat.peaks))
    windows = replace(
        flat.windows, faims_volts=np.zeros(3), low_mobility=np.array([0.8, 1.3, 0.8]), high_mobility=np.full(3, 1.5)
    )
    steps = np.tile(np.uint8([49, 51, 70]), len(flat.peaks))
    scans = {"first_peak": 3 * flat.first_peak, "peak_count": 3 * flat.peak_count}
    return replace(flat, windows=windows, peaks=peaks, mobility=steps, mobility_range=(0.5, 3.05), **scans)


def made_up_results():
    results = make_results(peptides=2, run_names="ab", proteins=["<script>", "P1"])
    library, names = results.assays, pa.array(["PEPTIDE"] * 2 + results.assays.sequence.tolist()[2:])
    library.fragment_mz[:2] = [*IONS.values(), *[0] * 8]
    results = replace(results, assays=replace(library, sequence=names, modified_sequence=names))
    calibration = replace(results.runs[0].calibration, ms2=MassCalibration("ppm", 8, OFFSET_PPM))
    return with_run(results, 0, calibration=calibration)


@pytest.fixture
def blib(tmp_path, monkeypatch):
    write_blib(made_up_results(), tmp_path / "results.blib")
    for name in ("a.mzML", "b.mzML.gz"):
        (tmp_path / name).touch()
    monkeypatch.setattr(peptide_plot, "read_run", made_up_run)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "results.blib"


def test_traces_come_from_the_right_window_voltage_and_corrected_mz(blib, monkeypatch):
    drawn = []
    monkeypatch.setattr(peptide_plot, "trace_chart", lambda *arguments: drawn.append(arguments) or Chart("", []))
    peptide_plot.plot_peptide(blib, "PEPTIDE", mzml=["a.mzML"], charge=2)
    ((title, rt, intensity, labels, boundaries, *_),) = drawn
    assert (title, labels, boundaries) == ("a", list(IONS), pytest.approx((4.88, 5.12)))
    assert np.diff(rt) == pytest.approx(0.02)
    assert rt[0] < 4.88 < 5.12 < rt[-1]
    np.testing.assert_allclose(intensity, np.tile(profile(rt), (4, 1)), rtol=1e-6)


def test_the_voltage_that_the_search_reported_is_drawn_and_named(blib):
    write_blib(with_observed(made_up_results(), faims_volts=[-65, -65]), blib)
    page = peptide_plot.plot_peptide(blib, "PEPTIDE", mzml="a.mzML", charge=2)
    ((_, figure),) = charts_in(page)
    assert max(figure["data"][0]["y"]) == pytest.approx(0.1 * profile(5), rel=1e-4)
    assert "FAIMS -65 V" in page


def test_with_ion_mobility_traces_leave_out_other_mobilities_and_a_second_chart_shows_them(blib, monkeypatch):
    write_blib(with_observed(made_up_results(), mobility=[1, 1]), blib)
    monkeypatch.setattr(peptide_plot, "read_run", mobility_run)
    page = peptide_plot.plot_peptide(blib, "PEPTIDE", mzml="a.mzML", charge=2)
    trace, mobilogram = (figure["data"][0] for _, figure in charts_in(page))
    assert trace["y"] == pytest.approx(profile(np.array(trace["x"])), abs=0.1)
    assert [x for x, y in zip(mobilogram["x"], mobilogram["y"], strict=True) if y] == pytest.approx([0.99, 1.01, 1.2])
    assert "1/K0 = 1.000" in page


def test_runs_of_any_format_are_found_where_they_were_searched_or_beside_the_blib(blib, monkeypatch):
    for name in ("a.mzML", "b.mzML.gz"):
        Path(name).unlink()
    Path("far", "a.d").mkdir(parents=True)
    Path("b.RAW").touch()
    write_blib(with_run(made_up_results(), 0, path=Path("far", "a.d")), blib)
    read = []
    monkeypatch.setattr(peptide_plot, "read_run", lambda path, threads: read.append(path) or made_up_run(path, 1))
    peptide_plot.plot_peptide(blib, "PEPTIDE")
    assert read == [blib.parent / "far" / "a.d", blib.parent / "b.RAW"]


def test_the_command_draws_each_charge_in_each_run_found_beside_the_blib(blib):
    assert main([str(blib), "peptide", "--same-scale"]) == 0
    page = Page(Path("PEPTIDE.html").read_text(encoding="utf-8"))
    assert [value for name, value in page.attributes if name == "aria-label"] == list("abab")
    assert {"PEPTIDE 2+", "PEPTIDE 3+"} <= set(page.texts)
    assert any(text.endswith("\xb7 <script>") for text in page.texts)


@pytest.mark.parametrize(
    ("peptide", "options", "message"),
    [
        ("PEPTLDE", {}, r"did you mean PEPTIDE\?"),
        ("' OR 1 --", {}, "is not among its peptides"),
        ("PEPTIDE", {"charge": 4}, "charge 2 and 3, not 4"),
        ("PEPTIDE", {"mzml": ["z.mzML"]}, "z.mzML: is not a run of"),
    ],
)
def test_a_request_that_the_blib_cannot_meet_is_explained(blib, peptide, options, message):
    with pytest.raises(InputError, match=message):
        peptide_plot.plot_peptide(blib, peptide, **options)


def test_missing_runs_are_counted_and_without_any_the_cure_is_named(blib, caplog):
    Path("a.mzML").unlink()
    peptide_plot.plot_peptide(blib, "PEPTIDE")
    assert "1 of 2 runs are left out" in caplog.text
    Path("b.mzML.gz").unlink()
    with pytest.raises(InputError, match="name them with -i"):
        peptide_plot.plot_peptide(blib, "PEPTIDE")


def test_a_file_that_is_no_blib_is_named(tmp_path):
    with pytest.raises(InputError, match=r"x\.blib: no such file"):
        peptide_plot.plot_peptide(tmp_path / "x.blib", "PEPTIDE")
    (tmp_path / "x.blib").write_text("some text that is not a database")
    with pytest.raises(InputError, match=r"x\.blib: not a blib"):
        peptide_plot.plot_peptide(tmp_path / "x.blib", "PEPTIDE")
