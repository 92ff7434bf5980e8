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

from osprey_gpu.backend.check import STAGES
from osprey_gpu.backend.sample import sample_batch
from osprey_gpu.backend.select import BACKENDS
from osprey_gpu.backend.stages import SCORING, stage_items
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import TYPES

PRECURSORS = {"cuda": 20_000, "native": 500, "numpy": 1_000}  # about what each takes at a time in a search


@cache
def prepared(name):
    backend, batch = BACKENDS[name](1), sample_batch()
    sent = {key: np.resize(array, PRECURSORS[name]) for key, array in batch.sent.items()}
    batch, queue = replace(batch, sent=sent, shape=replace(batch.shape, ladder_sites=0)), backend.open_queue()
    values = batch.values(backend, queue)
    values["mobility"] = queue.buffer("mobility", batch.count, TYPES["float"])
    values["screened"] = queue.buffer("screened", batch.count * batch.shape.slots, TYPES["Screened"])
    return queue, batch, values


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

    # These write where the scoring does not read.
    own_outputs = {"rt": values["mobility"]} if stage == "predict_times" else {}
    if stage.endswith("_fragments") and stage not in SCORING:
        own_outputs = {"fragments": queue.send("own_fragments", batch.sent["fragments"].copy())}
    earlier = SCORING[: SCORING.index(stage)] if stage in SCORING else SCORING[:-1]

    def run(*stages):
        for each in stages:
            arguments = values | own_outputs if each == stage else values
            queue.launch(each, stage_items(each, batch.count, batch.shape.slots), arguments)
        queue.fetch(values["tolerances"])  # waits for a GPU

    def reset():
        """Some stages change their own input."""
        values["count"] = queue.send("count", np.zeros(1, np.int32))
        if stage in ("measure_elution", "gate_peaks"):
            run(*earlier)

    run(*earlier)
    benchmark.group = stage
    benchmark.extra_info["precursors"] = batch.count
    benchmark.pedantic(run, (stage,), setup=reset, rounds=7 if name == "numpy" else 50)
    if benchmark.stats:
        microseconds[name][stage] = 1e6 * benchmark.stats["median"] / batch.count
