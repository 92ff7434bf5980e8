"""What a run did, for its log file and metadata.json, and that record read back."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.quant.config_file import settings_from
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.text.files import read_text

FORMAT_VERSION = 1


class Journal(logging.Handler):
    """Keeps every step that this package logs, and passes on those that the application wants to see."""

    def __init__(self, parent: logging.Logger) -> None:
        super().__init__()
        self.parent = parent
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)
        if self.parent.isEnabledFor(record.levelno):
            self.parent.handle(record)

    def messages(self, level: int) -> list[str]:
        return [record.getMessage() for record in self.records if record.levelno == level]


@contextmanager
def journal(folder: Path) -> Iterator[Journal]:
    """Record the block, and leave a log file in `folder` even if it fails."""
    logger, path = logging.getLogger("osprey_gpu.quant"), folder / f"prism_run_{datetime.now():%Y%m%d_%H%M%S}.log"
    handler, level, ending = Journal(logging.getLogger("osprey_gpu")), logger.level, []
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    try:
        yield handler
    except OspreyError as error:
        ending.append(f"Stopped: {error}")
        raise
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True
        lines = [*map(logging.Formatter("%(asctime)s %(levelname)s %(message)s").format, handler.records), *ending]
        with atomic_path(path) as temporary:
            temporary.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


@dataclass(frozen=True)
class Provenance:
    settings: QuantSettings
    record: dict[str, Any]

    def texts(self, key: str) -> list[str]:
        values = self.record.get(key)
        return [str(value) for value in values] if isinstance(values, list) else []


def write_provenance(record: dict[str, Any], path: Path) -> None:
    text = json.dumps(_without_nan({"format_version": FORMAT_VERSION} | record), indent=2, ensure_ascii=False)
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_provenance(path: Path) -> Provenance:
    """A metadata.json of ours or of skyline-prism's."""
    try:
        record = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(path, f"is not valid JSON: {error}") from None
    if not isinstance(record, dict) or "processing_parameters" not in record:
        raise InputError(path, "has no processing_parameters: it is not the metadata.json of a quantification")
    if record.get("format_version", FORMAT_VERSION) not in range(FORMAT_VERSION + 1):
        raise InputError(path, "was written by a newer osprey-gpu; please upgrade")
    return Provenance(settings_from(record["processing_parameters"], path), record)


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
