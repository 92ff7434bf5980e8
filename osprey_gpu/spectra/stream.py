"""Reading an mzML file once, front to back, with its blocks parsed on several threads."""

import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from gzip import BadGzipFile
from pathlib import Path

import numpy as np

from osprey_gpu.errors import InputError
from osprey_gpu.spectra import arrays, peaks, sniff
from osprey_gpu.spectra.blocks import Header, read_blocks, read_header
from osprey_gpu.spectra.limits import MAX_BLOCK_POINTS, MAX_POINTS_PER_BYTE, FormatError
from osprey_gpu.spectra.scans import tabulate
from osprey_gpu.spectra.tokens import tokenize

_MAX_THREADS = 16  # one thread reads the file and stores the peaks; it cannot feed more


@dataclass(frozen=True)
class Batch:
    """The spectra of one block."""

    scans: np.ndarray  # scans.SCAN
    isolated_mz: np.ndarray  # low and high of every precursor of the MS2 scans
    mz: np.ndarray
    intensity: np.ndarray
    neighbours: np.ndarray  # of the MS2 peaks, for peaks.is_unit_resolution
    declares_ms1_only: bool  # the file's header


def _parse(header: Header, levels: range, spare: list[bytearray], text: bytearray, first_byte: int) -> Batch:
    tokens = tokenize(text, first_byte, header.groups)
    scans, isolated_mz, mz_arrays, intensity_arrays = tabulate(tokens)
    unwanted = (scans["ms_level"] < levels.start) | (scans["ms_level"] >= levels.stop)
    mz_arrays[unwanted] = intensity_arrays[unwanted] = 0
    points = peaks.Points(*arrays.decode(tokens.text, mz_arrays, intensity_arrays))
    spare.append(text)
    cleaned, scans["profile"] = peaks.clean(points, scans["profile"] & ~unwanted, scans["centroid"] | unwanted)
    scans["points"], scans["peak_count"] = points.counts, cleaned.counts
    neighbours = peaks.count_neighbours(cleaned, np.flatnonzero(scans["ms_level"] == 2))
    return Batch(scans, isolated_mz, cleaned.mz, cleaned.intensity, neighbours, header.declares_ms1_only)


def _in_order(
    parse: Callable[[bytearray, int], Batch], blocks: Iterator[tuple[bytearray, int]], threads: int
) -> Generator[Batch, None, None]:
    """Like Executor.map, but reading only a few blocks ahead."""
    if threads <= 1:
        yield from (parse(*block) for block in blocks)
        return
    pool = ThreadPoolExecutor(threads, "mzml")
    pending: deque[Future[Batch]] = deque()
    try:
        for block in blocks:
            pending.append(pool.submit(parse, *block))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _check_format(path: Path) -> None:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FormatError("it is a pipe or a device; give an mzML file")
    head = sniff.read_head(path)
    if not sniff.is_mzml(head):
        what = "a folder" if path.is_dir() else "not mzML" if head else "empty"
        raise FormatError(sniff.other_format(path, head) or f"it is {what}; give an mzML file, plain or gzipped")


def _batches(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    _check_format(path)
    file_bytes, points = path.stat().st_size, 0
    with sniff.open_run(path) as stream:
        header = read_header(stream)
        spare: list[bytearray] = []
        blocks = read_blocks(stream, header, file_bytes, spare)
        with closing(_in_order(partial(_parse, header, levels, spare), blocks, min(threads, _MAX_THREADS))) as batches:
            for batch in batches:
                points += int(batch.scans["points"].sum())
                if points > MAX_BLOCK_POINTS + MAX_POINTS_PER_BYTE * file_bytes:
                    raise FormatError(
                        f"its arrays unpack to more than the limit of {MAX_POINTS_PER_BYTE} points a byte"
                    )
                yield batch


def read_batches(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    """Every spectrum in file order, with the peaks of those whose MS level is in `levels`."""
    spectra = 0
    try:
        with closing(_batches(path, threads, levels)) as batches:
            for batch in batches:
                spectra += len(batch.scans)
                yield batch
    except FormatError as error:
        place = "" if error.spectrum is None else f"spectrum {spectra + error.spectrum + 1:,}: "
        raise InputError(path, place + error.cause) from None
    except (EOFError, BadGzipFile, zlib.error) as error:
        raise InputError(path, f"its gzip data are damaged or cut short ({error}); copy it again") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(path, "there is not enough memory to read it") from None
