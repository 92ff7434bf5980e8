"""osprey-gpu inspect"""

import argparse
import json
from pathlib import Path
from typing import Any

from osprey_gpu.config import available_cores
from osprey_gpu.spectra.describe import describe_run, is_run

_LABELS = {
    "precursor_mz_range": "precursor m/z",
    "rt_range": "retention time",
    "rt_minutes": "retention time (min)",
    "faims_volts": "FAIMS voltages",
    "ms1_spectra": "MS1 spectra",
    "ms2_spectra": "MS2 spectra",
    "ms2_resolution": "MS2 resolution",
}
_RANGES = ("precursor_mz_range", "rt_range", "rt_minutes")


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="osprey-gpu inspect",
        description="Say what a spectral library or a run holds, and whether it can be searched. "
        "The exit status is 0 for any file that can be read.",
    )
    parser.add_argument("file", type=Path, help="a library in any format, or an mzML run")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    args = parser.parse_args(argv)
    description = _describe(args.file)
    print(json.dumps(description, indent=2) if args.json else _as_text(args.file, description))
    return 0


def _describe(path: Path) -> dict[str, Any]:
    if is_run(path):
        return {"kind": "run"} | describe_run(path)
    from osprey_gpu.library.describe import describe_library

    return describe_library(path, available_cores())


def _as_text(path: Path, description: dict[str, Any]) -> str:
    facts = dict(description)
    lines = [f"{path}: {facts.pop('kind')}, {facts.pop('format')}"]
    reason, is_searchable = facts.pop("reason"), facts.pop("searchable")
    for key, value in facts.items():
        if value not in (None, [], {}):
            lines.append(f"  {_LABELS.get(key, key.replace('_', ' ')):<22}{_value(key, value)}")
    lines.append("It can be searched." if is_searchable else f"It cannot be searched: {reason}")
    return "\n".join(lines)


def _value(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} ({count:,})" for name, count in value.items())
    if isinstance(value, list):
        return (" to " if key in _RANGES else ", ").join(map(str, value))
    return f"{value:,}" if isinstance(value, int) else str(value)
