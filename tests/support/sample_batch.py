"""Scoring the batch of the start-up check, or a part of it."""

from dataclasses import replace

from osprey_gpu.backend.stages import SCORING, batch_values, run_stages


def uploaded(backend, batch):
    return {name: backend.upload(each) if hasattr(each, "dtype") else each for name, each in batch.resident.items()}


def part(batch, rows):
    return replace(batch, sent={name: array[rows] for name, array in batch.sent.items()})


def stage_values(queue, resident, batch):
    sent = {name: queue.send(name, array.copy()) for name, array in batch.sent.items()}
    return resident | sent | batch_values(queue, batch.count, batch.shape, batch.detection)


def survivors(queue, resident, batch):
    return run_stages(queue, SCORING, batch.count, stage_values(queue, resident, batch)).copy()


def record_values(records):
    """As bytes, without the padding between fields, which nothing writes."""
    return b"".join(records[name].tobytes() for name in records.dtype.names)
