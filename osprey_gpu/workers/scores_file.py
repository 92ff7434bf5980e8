"""<run>.scores.parquet: every candidate peak of a run, and a footer that says what it was made from."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path

FORMAT_VERSION = 1
_FOOTER_KEY, _CHECKSUM_KEY = "osprey_gpu.footer", "osprey_gpu.checksum"
_ROW_GROUP_PEAKS = 65_536
_FAST_ZSTD = -3  # scores are mostly noise to a compressor: level 1 saves little more and takes far longer
_DAMAGE = (OSError, ValueError, KeyError, TypeError, pa.ArrowException)


@dataclass(frozen=True)
class Footer:
    version: str  # of osprey-gpu
    settings_hash: str
    library_hash: str
    mzml: str
    mzml_hash: str
    content_hash: str  # of the peaks and the calibration: later caches are keyed on it
    calibration: str  # JSON


def write_scores(path: Path, peaks: Peaks, footer: Footer, compression: str) -> None:
    columns = {field.name: getattr(peaks, field.name) for field in fields(peaks)}
    table = pa.table({name: _to_arrow(values) for name, values in columns.items()})
    layout = {name: [values.dtype.str, *values.shape[1:]] for name, values in columns.items()}
    text = json.dumps({"format_version": FORMAT_VERSION, "columns": layout, **asdict(footer)})
    options = {"compression": compression, "compression_level": _FAST_ZSTD if compression == "zstd" else None}
    with (
        atomic_path(path) as temporary,
        pa.OSFile(str(temporary), "wb") as sink,
        pq.ParquetWriter(sink, table.schema, use_dictionary=False, write_statistics=False, **options) as writer,
    ):
        writer.write_table(table, row_group_size=_ROW_GROUP_PEAKS)
        checksum = f"{sink.tell()}:{_checksum(temporary, sink.tell(), text)}"
        writer.add_key_value_metadata({_FOOTER_KEY: text, _CHECKSUM_KEY: checksum})


def read_footer(path: Path) -> Footer:
    """Raises InputError unless the whole file is intact and of this format."""
    if not path.is_file():
        raise InputError(path, "no such file")
    try:
        metadata = pq.read_metadata(path).metadata or {}
        if _FOOTER_KEY.encode() not in metadata:
            raise InputError(path, "not a scores file of osprey-gpu")
        text = metadata[_FOOTER_KEY.encode()].decode()
        values = json.loads(text)
        if (version := values["format_version"]) != FORMAT_VERSION:
            raise InputError(path, f"scores format {version}, but this release reads format {FORMAT_VERSION}")
        size, checksum = metadata[_CHECKSUM_KEY.encode()].decode().split(":")
        if _checksum(path, int(size), text) != checksum:
            raise ValueError("wrong checksum")
        return Footer(**{field.name: values[field.name] for field in fields(Footer)})
    except _DAMAGE as error:
        raise InputError(path, f"damaged ({error})") from error


def read_peaks(path: Path, content_hash: str) -> Peaks:
    try:
        with pq.ParquetFile(path) as file:
            footer = json.loads(file.metadata.metadata[_FOOTER_KEY.encode()])
            if footer["content_hash"] != content_hash:
                raise InputError(path, "changed during the search; searches that run at once need a --work-dir each")
            return _read_columns(file, footer["columns"])
    except _DAMAGE as error:
        raise InputError(path, f"damaged ({error}); delete it and run the same command again") from error


def _read_columns(file: pq.ParquetFile, layout: dict[str, list]) -> Peaks:
    """Row group by row group, so that the peaks are never in memory twice."""
    columns = {name: np.empty((file.metadata.num_rows, *shape), dtype) for name, (dtype, *shape) in layout.items()}
    start = 0
    for batch in file.iter_batches(_ROW_GROUP_PEAKS, use_threads=False):
        for name, values in columns.items():
            part = values[start : start + len(batch)]
            part[:] = np.frombuffer(batch[name].buffers()[1], part.dtype, part.size).reshape(part.shape)
        start += len(batch)
    return Peaks(**columns)


def _to_arrow(values: np.ndarray) -> pa.Array:
    """A matrix becomes one binary value per row, with no copy: Parquet spends its time per value."""
    values = np.ascontiguousarray(values)
    kind = pa.binary(values.shape[1] * values.itemsize) if values.ndim == 2 else pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values.reshape(-1).view(np.uint8))])


def _checksum(path: Path, size: int, footer: str) -> str:
    """Of the footer's text and the first `size` bytes of the file."""
    digest = xxhash.xxh3_128(footer.encode())
    with path.open("rb") as file:
        while block := file.read(min(size - file.tell(), 1 << 20)):
            digest.update(block)
    return digest.hexdigest()
