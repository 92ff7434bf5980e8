"""Whole searches on the CUDA backend, and the command that compares them with the CPU's."""

import logging
import re
import sys
from dataclasses import replace

import pytest

import osprey_gpu
from osprey_gpu.cli import benchmark
from osprey_gpu.cli.benchmark_agreement import Measurement, compare
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.descent import Schedule
from osprey_gpu.engine import ranking
from support.cli import run

DESIGN = {"peptides": 300, "mz_range": (500, 530), "gradient_minutes": 5, "present_fraction": 0.9}


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    """The stand-in would take many minutes over the usual steps."""
    brief = Schedule(steps=30, batch=32, rate=0.03, decay=0.3)
    for name in ("FIRST_NETWORK", "NETWORK_OF_FEW"):
        monkeypatch.setattr(ranking, name, replace(getattr(ranking, name), hidden=(32,), schedule=brief))
    monkeypatch.setattr(ranking, "AVERAGED_NETWORKS", 1)


def detections(table):
    return set(zip(*(table[name].to_pylist() for name in ("sequence", "charge")), strict=True))


def test_a_cuda_search_finds_what_numpy_finds_and_what_is_there(cuda, tmp_path, caplog):
    experiment = write_experiment(tmp_path, runs=2, staggered=True, **DESIGN)
    found = {}
    for name in ("cuda", "numpy"):
        with caplog.at_level(logging.INFO):
            output, work = tmp_path / f"{name}.blib", tmp_path / name
            result = osprey_gpu.search(experiment.runs, experiment.library, output, backend=name, work_dir=work)
        assert f"Backend: {name}" in caplog.text
        found[name] = detections(result.precursors)
    present = detections(experiment.truth)
    assert len(found["cuda"] & present) > 0.8 * len(present)
    assert len(found["cuda"] - present) <= 0.03 * len(found["cuda"])
    assert len(found["cuda"] ^ found["numpy"]) <= 0.01 * len(found["numpy"])


def row(table, title):
    return re.search(rf"^\| {title} \|(.*)\|$", table, re.MULTILINE)[1].replace(" ", "").split("|")


def test_benchmark_compares_gpu_and_cpu_and_leaves_the_users_folder_alone(stand_in, tmp_path):
    gpu = stand_in(find_races=False)
    write_experiment(tmp_path, runs=1, **DESIGN)
    files = set(tmp_path.iterdir())
    outcome = run(tmp_path, "benchmark -i run01.mzML -l library.tsv --threads 1")
    assert outcome.status == 0, outcome.log
    assert "Stand-in GPU, sm_86" in outcome.out and "The results agree" in outcome.out
    on_cpu, on_gpu, _ = row(outcome.out, "Precursors")
    assert int(on_cpu) > 200 and int(on_gpu) == pytest.approx(int(on_cpu), rel=0.01)
    assert gpu.counts.bytes_in > 0 and set(tmp_path.iterdir()) == files
    assert "run01" not in outcome.out  # the table is for sending to others


def test_benchmark_without_a_gpu_says_so_and_measures_the_cpu_on_a_simulated_run(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(benchmark, "SIMULATED", DESIGN | {"runs": 1})
    outcome = run(tmp_path, "benchmark --threads 1")
    assert outcome.status == 0, outcome.log
    assert "No GPU was measured" in outcome.out and "CuPy is not installed" in outcome.out
    (precursors,) = row(outcome.out, "Precursors")
    assert int(precursors) > 200 and not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("found", "factor", "agrees"),
    [
        (range(5, 1000), 1.001, True),
        (range(20, 1000), 1, False),
        (range(100, 1100), 1, False),
        (range(1000), 1.1, False),
    ],
    ids=["nearly the same", "too few", "others", "other areas"],
)
def test_benchmark_judges_counts_overlap_and_areas(found, factor, agrees):
    cpu = Measurement("native", {}, 1, 0, {(str(each), 2): 1.0 for each in range(1000)})
    gpu = Measurement("cuda", {}, 1, 0, {(str(each), 2): factor for each in found})
    assert compare(cpu, gpu).is_close == agrees


@pytest.mark.parametrize("options", ["--no-join", "--backend cuda", "--scheduler tcp://localhost:1", "-o mine.blib"])
def test_benchmark_refuses_options_that_it_would_not_follow(tmp_path, options):
    outcome = run(tmp_path, f"benchmark {options}")
    assert outcome.status == 1 and "benchmark does not take" in outcome.log
