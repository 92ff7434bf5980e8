"""The whole command on the CUDA backend."""

import logging

import osprey_gpu
from osprey_gpu.demo.synthetic import write_experiment


def detections(table):
    return set(zip(*(table[name].to_pylist() for name in ("sequence", "charge")), strict=True))


def test_a_cuda_search_finds_what_numpy_finds_and_what_is_there(cuda, tmp_path, caplog):
    design = {"peptides": 300, "mz_range": (500, 530), "gradient_minutes": 5, "present_fraction": 0.9}
    experiment = write_experiment(tmp_path, runs=2, staggered=True, **design)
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
    assert len(found["cuda"] ^ found["numpy"]) <= 0.02 * len(found["numpy"])
