"""The commented configuration file that --generate-config writes."""

import textwrap
from pathlib import Path
from typing import Any

from osprey_gpu.configure.options import GROUPS
from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path

FORMAT_VERSION = 1

_EXAMPLES = {"inputs": ("sample1.mzML", "sample2.mzML"), "library": "library.tsv", "report": "results.tsv"}
_HEAD = f"""\
# Settings of an osprey-gpu search: osprey-gpu --config THIS_FILE
# Flags override this file. A key that is left out, or set to ~, takes its default.
# Relative paths start at the folder where the command runs.
format_version: {FORMAT_VERSION}
"""


def template() -> str:
    lines, open_section = [_HEAD.rstrip()], ""
    for title, options in GROUPS.items():
        lines += ["", f"# ---- {title.capitalize()} ----"]
        for option in options:
            section, _, name = option.key.rpartition(".")
            if section and section != open_section:
                lines.append(f"{section}:")
            open_section, indent = section, "  " if section else ""
            lines += [f"{indent}# {line}" for line in textwrap.wrap(option.help, 100)]
            lines.append(f"{indent}{name}:{_written(_EXAMPLES.get(option.name, option.default), indent)}")
    return "\n".join(lines) + "\n"


def write_template(path: Path) -> None:
    write_settings(path, template())


def write_settings(path: Path, text: str) -> None:
    """Write a template, but never over a file that holds something else."""
    if path.exists() and not (path.is_file() and path.read_bytes() in (b"", text.encode())):
        raise InputError(path, "exists already, and may hold your settings; remove it or give another name")
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def _written(value: Any, indent: str) -> str:
    if isinstance(value, tuple):
        return "".join(f"\n{indent}  - {item}" for item in value) or " ~"
    return " ~" if value is None else f" {value}".lower()
