"""DuckDB, which groups, joins and sorts the merged report in bounded memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant.settings import Processing

BATCH_ROWS = 1 << 17


@contextmanager
def open_database(parquet: Path, settings: Processing) -> Iterator[Any]:
    """A connection in which `source` is the Parquet file. It spills beside that file, and never uses the network."""
    import duckdb

    with tempfile.TemporaryDirectory(prefix=".spill", dir=parquet.parent) as spill:
        config: dict[str, Any] = {
            "memory_limit": f"{settings.memory_limit_mb}MB",
            "temp_directory": spill,
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=config) as database:
                database.execute("SET enable_progress_bar = false")
                database.execute(f"CREATE VIEW source AS FROM read_parquet({literal(parquet)}, hive_partitioning = 0)")
                yield database
        except duckdb.Error as error:
            hint = "; raise processing.memory_limit_mb" if isinstance(error, duckdb.OutOfMemoryException) else ""
            raise OspreyError(f"{parquet}: {str(error).splitlines()[0]}{hint}") from error


def literal(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"


def stream(database: Any, query: str) -> pa.RecordBatchReader:
    result = database.sql(query)
    # Older versions of DuckDB have only the second name.
    return (getattr(result, "to_arrow_reader", None) or result.fetch_arrow_reader)(BATCH_ROWS)


def fetch(database: Any, query: str) -> pa.Table:
    return stream(database, query).read_all().combine_chunks()
