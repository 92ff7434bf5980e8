"""A real scheduler and two worker processes, all on loopback."""

import os

import pytest

from osprey_gpu.workers.cluster import local_cluster
from support.experiment import StageLog, blib_content, search

distributed = pytest.importorskip("distributed")


def test_a_worker_for_a_device_gives_the_result_of_one_process(experiment, searched, warm):
    (warm / "run03.scores.parquet").unlink()
    (warm / "results.blib").unlink()
    log = StageLog()
    search(experiment, warm, log, devices=(0,))
    assert log.subjects["cluster"] and "read" not in log.subjects
    assert blib_content(warm) == searched.blib


def test_a_worker_that_dies_in_a_run_changes_nothing(experiment, searched, tmp_path, monkeypatch):
    died = tmp_path / "died"

    def die_once_while_scoring():
        from osprey_gpu.workers import scoring

        score = scoring.search_run

        def dying(*arguments):
            try:
                died.touch(exist_ok=False)
            except FileExistsError:
                return score(*arguments)
            os._exit(9)

        scoring.search_run = dying
        return os.environ["CUDA_VISIBLE_DEVICES"]

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with local_cluster((0, 1)) as cluster, distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        devices = client.run(die_once_while_scoring)
        assert sorted(devices.values()) == ["0", "1"]
        assert all("//127.0.0.1:" in address for address in [*devices, cluster.scheduler_address])
        search(experiment, tmp_path, scheduler=cluster.scheduler_address)
    assert died.exists()
    assert blib_content(tmp_path) == searched.blib
