"""The time of each stage in each backend that works on this machine, and the ratios to numpy.

    pytest benchmarks/test_stages.py

One thread scores the built-in batch, repeated to the size of a real one. Its index fits in the cache, which a run's
does not, so extraction is slower in a search. A GPU's times include waiting for it, but no copies.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from osprey_gpu.backend.check import STAGES, stage_items
from osprey_gpu.backend.sample import sample_batch
from osprey_gpu.backend.select import BACKENDS
from osprey_gpu.backend.stages import batch_values
from osprey_gpu.errors import OspreyError

PRECURSORS = {"cuda": 20_000, "native": 500, "numpy": 1_000}  # about what each takes at a time in a search


@cache
def prepared(name):
    backend, batch = BACKENDS[name](1), sample_batch()
    batch = replace(batch, assays=np.resize(batch.assays, PRECURSORS[name]))
    queue, resident = backend.open_queue(), {key: backend.upload(array) for key, array in batch.resident.items()}
    return queue, batch, batch_values(queue, resident, batch.assays, batch.detection)


@pytest.fixture(scope="module")
def microseconds(pytestconfig):
    """Collects the median time per precursor as [backend][stage], and prints the table at the end."""
    times = defaultdict(dict)
    yield times
    for column in times.values():
        column["all"] = sum(column.values())
    faster = [name for name in times if name != "numpy" and times.get("numpy", {}).keys() == times[name].keys()]
    rows = [["microseconds/precursor", *times, *(f"numpy/{name}" for name in faster)]]
    for stage in (*STAGES, "all"):
        if times and all(stage in column for column in times.values()):
            ratios = (f"{times['numpy'][stage] / times[name][stage]:.1f}" for name in faster)
            rows.append([stage, *(f"{column[stage]:.3f}" for column in times.values()), *ratios])
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print("\n", *(f"{row[0]:<24}" + "".join(f"{cell:>14}" for cell in row[1:]) for row in rows), sep="\n")


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("name", BACKENDS)
def test_stage(benchmark, microseconds, name, stage):
    try:
        queue, batch, values = prepared(name)
    except OspreyError as error:
        pytest.skip(str(error))

    def run(*stages):
        for each in stages:
            queue.launch(each, stage_items(each, batch), values)
        queue.fetch(values["tolerances"])  # waits for a GPU

    def reset():
        if stage == "measure_elution":  # the one stage that changes its own input: it fills in the peaks' bounds
            run("detect_peaks")

    run(*STAGES[: STAGES.index(stage) + 1])
    benchmark.group = stage
    benchmark.extra_info["precursors"] = len(batch.assays)
    benchmark.pedantic(run, (stage,), setup=reset, rounds=7 if name == "numpy" else 50)
    if benchmark.stats:
        microseconds[name][stage] = 1e6 * benchmark.stats["median"] / len(batch.assays)
