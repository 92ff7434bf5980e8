"""<run>.scores.parquet: the peaks that a run kept, and a footer that says what it was made from."""

import base64
import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path
from osprey_gpu.predict.predictor import Predictor

# Format 1 names no features, and lacks the columns fragment_mz, fragment_weight, ms1_area and heavy_area.
FORMAT_VERSION = 2
FEATURES_OF_FORMAT_1 = FEATURE_NAMES[: COLUMN["scan_noise"] + 1]
_PREDICTOR_KEY = "osprey_gpu.predictor"
_FOOTER_KEY, _CHECKSUM_KEY = "osprey_gpu.footer", "osprey_gpu.checksum"
_ROW_GROUP_PEAKS = 65_536
_FAST_ZSTD = -3  # scores are mostly noise to a compressor: level 1 saves little more and takes far longer
_DAMAGE = (OSError, ValueError, KeyError, TypeError, pa.ArrowException)


@dataclass(frozen=True)
class Footer:
    version: str  # of osprey-gpu
    settings_hash: str
    library_hash: str  # of the catalogue
    mzml: str  # the run's path, whatever its format
    mzml_hash: str
    content_hash: str  # of the peaks and the calibration: later caches are keyed on it
    calibration: str  # JSON
    features: tuple[str, ...] = FEATURE_NAMES  # the columns of the stored feature matrix
    started_from: str = ""  # the run whose calibration this one began with, if it could not be calibrated alone
    format_version: int = FORMAT_VERSION


def write_scores(path: Path, peaks: Peaks, predictor: Predictor | None, footer: Footer, compression: str) -> None:
    columns = {field.name: getattr(peaks, field.name) for field in fields(peaks)}
    table = pa.table({name: _to_arrow(values) for name, values in columns.items()})
    layout = {name: [values.dtype.str, *values.shape[1:]] for name, values in columns.items()}
    text = json.dumps({"columns": layout, **asdict(footer)})
    tuned = base64.b64encode(predictor.to_bytes()).decode() if predictor else ""
    options = {"compression": compression, "compression_level": _FAST_ZSTD if compression == "zstd" else None}
    with (
        atomic_path(path) as temporary,
        pa.OSFile(str(temporary), "wb") as sink,
        pq.ParquetWriter(sink, table.schema, use_dictionary=False, write_statistics=False, **options) as writer,
    ):
        writer.write_table(table, row_group_size=_ROW_GROUP_PEAKS)
        checksum = f"{sink.tell()}:{_checksum(temporary, sink.tell(), text + tuned)}"
        writer.add_key_value_metadata({_FOOTER_KEY: text, _PREDICTOR_KEY: tuned, _CHECKSUM_KEY: checksum})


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
        if (version := values["format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise InputError(path, f"scores format {version}, but this release reads formats 1 to {FORMAT_VERSION}")
        size, checksum = metadata[_CHECKSUM_KEY.encode()].decode().split(":")
        if _checksum(path, int(size), text + metadata.get(_PREDICTOR_KEY.encode(), b"").decode()) != checksum:
            raise ValueError("wrong checksum")
        values["features"] = tuple(values.get("features", FEATURES_OF_FORMAT_1))
        return Footer(**{field.name: values[field.name] for field in fields(Footer) if field.name in values})
    except _DAMAGE as error:
        raise InputError(path, f"damaged ({error})") from error


def read_predictor(path: Path) -> Predictor | None:
    """As it was tuned on the run; None if the search used none."""
    try:
        text = (pq.read_metadata(path).metadata or {}).get(_PREDICTOR_KEY.encode())
    except _DAMAGE as error:
        raise InputError(path, f"damaged ({error}); delete it and run the same command again") from error
    return Predictor.from_bytes(base64.b64decode(text)) if text else None


def read_peaks(path: Path, content_hash: str) -> Peaks:
    """Features are chosen by name. A feature or a column that the file lacks is 0."""
    try:
        with pq.ParquetFile(path) as file:
            footer = json.loads(file.metadata.metadata[_FOOTER_KEY.encode()])
            if footer["content_hash"] != content_hash:
                raise InputError(path, "changed during the search; searches that run at once need a --work-dir each")
            columns = _read_columns(file, footer["columns"])
        return _as_peaks(columns, tuple(footer.get("features", FEATURES_OF_FORMAT_1)))
    except _DAMAGE as error:
        raise InputError(path, f"damaged ({error}); delete it and run the same command again") from error


def _read_columns(file: pq.ParquetFile, layout: dict[str, list]) -> dict[str, np.ndarray]:
    """Row group by row group, so that the peaks are never in memory twice."""
    columns = {name: np.empty((file.metadata.num_rows, *shape), dtype) for name, (dtype, *shape) in layout.items()}
    start = 0
    for batch in file.iter_batches(_ROW_GROUP_PEAKS, use_threads=False):
        for name, values in columns.items():
            part = values[start : start + len(batch)]
            part[:] = np.frombuffer(batch[name].buffers()[1], part.dtype, part.size).reshape(part.shape)
        start += len(batch)
    return columns


def _as_peaks(columns: dict[str, np.ndarray], features: tuple[str, ...]) -> Peaks:
    rows = len(columns["entry"])
    if features != FEATURE_NAMES:
        stored, columns["features"] = columns["features"], np.zeros((rows, len(FEATURE_NAMES)), np.float16)
        for name in set(features) & set(FEATURE_NAMES):
            columns["features"][:, COLUMN[name]] = stored[:, features.index(name)]
    for name, like in vars(Peaks.none()).items():
        if name not in columns:
            columns[name] = np.zeros((rows, *like.shape[1:]), like.dtype)
    return Peaks(**{field.name: columns[field.name] for field in fields(Peaks)})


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
