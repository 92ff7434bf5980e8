"""Reading an mzML file once, front to back, with its blocks parsed on several threads."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from io import BufferedIOBase
from pathlib import Path

from osprey_gpu.spectra import sniff
from osprey_gpu.spectra.batch import Batch, cleaned_batch, in_order, is_wanted, with_share_read
from osprey_gpu.spectra.mzml import arrays, blocks, ramps
from osprey_gpu.spectra.mzml.scans import tabulate
from osprey_gpu.spectra.mzml.tokens import tokenize


def _parse(
    header: blocks.Header, levels: range, decoder: arrays.Decoder, spare: list[bytearray], block: tuple[bytearray, int]
) -> Batch:
    tokens = tokenize(*block, header.groups)
    table = tabulate(tokens)
    unwanted = ~is_wanted(table.scans, levels)
    table.mz[unwanted] = table.intensity[unwanted] = table.mobility[unwanted] = 0
    points = arrays.decode(decoder, tokens.text, table.mz, table.intensity)
    mobility = ramps.point_mobility(decoder, tokens.text, table, points.counts)
    spare.append(block[0])
    if mobility is None:
        batch = cleaned_batch(table.scans, points, levels)
    else:
        batch = ramps.raw_batch(table.scans, points, mobility)
    return replace(batch, isolated_mz=table.isolated_mz, declares_ms1_only=header.declares_ms1_only)


def read_stream(
    stream: BufferedIOBase, file_bytes: int, threads: int, levels: range, decoder: arrays.Decoder, block_bytes: int
) -> Generator[Batch, None, None]:
    header = blocks.read_header(stream)
    spare: list[bytearray] = []
    texts = blocks.read_blocks(stream, header, file_bytes, block_bytes, spare)
    with closing(in_order(partial(_parse, header, levels, decoder, spare), texts, threads)) as batches:
        yield from ramps.centroided(batches)


def read(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    with sniff.open_run(path) as stream:
        batches = read_stream(stream, path.stat().st_size, threads, levels, arrays.decode_base64, blocks.BLOCK_BYTES)
        yield from with_share_read(batches, lambda _: sniff.share_read(stream))
