"""DuckDB, which groups, joins and sorts the merged report in bounded memory."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.quant.columns import SAMPLE_ID, quoted
from osprey_gpu.quant.settings import Processing

BATCH_ROWS = 1 << 17
EMPTY_SAMPLES_KEY = b"osprey_gpu.quant.empty_samples"


@contextmanager
def open_database(parquet: Path, settings: Processing) -> Iterator[Any]:
    """A connection in which `source` is the Parquet file without its empty samples.

    It spills beside that file, and never uses the network.
    """
    import duckdb

    rows = f"FROM read_parquet({literal(parquet)}, hive_partitioning = 0)"
    if empty := empty_samples(parquet):
        rows += f" WHERE {quoted(SAMPLE_ID)} NOT IN ({', '.join(map(literal, empty))})"
    with tempfile.TemporaryDirectory(prefix=".spill", dir=parquet.parent) as spill:
        config: dict[str, Any] = {
            "memory_limit": f"{settings.memory_limit_mb}MB",
            "temp_directory": spill,
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=config) as database:
                database.execute("SET enable_progress_bar = false")
                database.execute(f"CREATE VIEW source AS {rows}")
                yield database
        except duckdb.Error as error:
            hint = "; raise processing.memory_limit_mb" if isinstance(error, duckdb.OutOfMemoryException) else ""
            raise OspreyError(f"{parquet}: {str(error).splitlines()[0]}{hint}") from error


def empty_samples(parquet: Path) -> list[str]:
    """The ids of a merged report's samples that have no area. Imputed, they would get quantities out of nothing."""
    try:
        return json.loads((pq.read_metadata(parquet).metadata or {}).get(EMPTY_SAMPLES_KEY, "[]"))
    except (pa.ArrowException, OSError) as error:
        raise InputError(parquet, f"is not a whole Parquet file: {error}") from None


def literal(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"


def stream(database: Any, query: str) -> pa.RecordBatchReader:
    result = database.sql(query)
    # Older versions of DuckDB have only the second name.
    return (getattr(result, "to_arrow_reader", None) or result.fetch_arrow_reader)(BATCH_ROWS)


def fetch(database: Any, query: str) -> pa.Table:
    return stream(database, query).read_all().combine_chunks()
