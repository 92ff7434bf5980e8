"""Settings from YAML or from a run's provenance, and the annotated template."""

import difflib
import json
import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import Field, asdict, fields, is_dataclass
from pathlib import Path
from typing import Any, get_args

import yaml

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.text.files import read_text

log = logging.getLogger(__name__)

_LIBRARY_KEYS = {
    "path": "library_path",
    "min_fragments": "min_matched_fragments",
    **{name: name for name in ("mz_tolerance", "outlier_threshold", "remove_outliers", "fitting_method")},
}
# Other spellings that skyline-prism accepts. The main spelling wins when both are given.
ALIASES = {
    "transition_rollup.learn_weights": "transition_rollup.learn_adaptive_weights",
    "protein_rollup.shared_peptide_handling": "parsimony.shared_peptide_handling",
    "data.fragment_column": "data.transition_column",
} | {
    f"transition_rollup.{prefix}_{old}": f"transition_rollup.library_assist.{new}"
    for prefix in ("library", "spectral_library")
    for old, new in _LIBRARY_KEYS.items()
}
# Keys that have no effect on the results of `prism run` either.
IGNORED = {
    *("transition_rollup.enabled", "parsimony.enabled", "processing.peptide_batch_size", "data.precursor_column"),
    *("sample_annotations.experimental_pattern", "batch_estimation.max_samples_per_batch"),
    *("batch_correction.batch_source", "qc_report.plots.boxplot_comparison", "output.compress"),
    *(
        f"transition_rollup.adaptive_rollup.{name}"
        for name in (
            *("beta_relative_intensity", "beta_log_intensity", "beta_sqrt_intensity"),
            *("beta_shape_corr_max", "log_intensity_center"),
        )
    ),
}
MINIMAL = (
    *("sample_annotations", "transition_rollup.method", "transition_rollup.min_transitions"),
    *("global_normalization.method", "batch_correction.enabled", "batch_correction.reference_anchored"),
    *("parsimony.shared_peptide_handling", "parsimony.fasta_path", "protein_rollup.method"),
    *("protein_rollup.min_peptides", "output.format", "qc_report.enabled"),
)


class _Loader(yaml.SafeLoader):
    """Leaves numbers and dates as typed, for `_convert`: YAML would read a batch named 010 as 8."""


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda loader, node: node.value)


def load_settings(path: Path, base: QuantSettings | None = None) -> QuantSettings:
    """The settings in a YAML file, over `base` or the defaults."""
    try:
        given = yaml.load(read_text(path), _Loader)
        return settings_from({} if given is None else given, path, base)
    except RecursionError:
        raise InputError(path, "has a section that holds itself, or sections nested too deep") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(path, f"{place}not valid YAML: {getattr(error, 'problem', error)}") from None


def settings_from(given: object, source: Path, base: QuantSettings | None = None) -> QuantSettings:
    """The settings in nested mappings that were read from `source`."""
    if not isinstance(given, Mapping):
        raise InputError(source, "must hold sections of settings; `osprey-gpu quant config-template` prints them")
    flat = dict(_flatten(given))
    flat = {ALIASES[key]: value for key, value in flat.items() if key in ALIASES} | flat
    known = dict(_options(QuantSettings))
    for key in sorted(flat.keys() - known.keys() - ALIASES.keys() - IGNORED):
        if any(key.startswith(f"{name}.") and not is_dataclass(item.type) for name, item in known.items()):
            raise InputError(source, f"{key.rpartition('.')[0]} takes a value, not a section")
        close = difflib.get_close_matches(key, known, 1)
        log.warning("%s: unknown setting %s is ignored%s", source, key, f"; did you mean {close[0]}?" if close else "")
    try:
        return _build(base or QuantSettings(), "", flat, source.parent)
    except OspreyError as error:
        raise InputError(source, str(error)) from None


def as_mapping(settings: QuantSettings) -> dict[str, Any]:
    return json.loads(json.dumps(asdict(settings), default=str))


def config_template(minimal: bool = False) -> str:
    """YAML that states the defaults, with a comment on each."""
    lines = ["# Settings for `osprey-gpu quant run -c`. These are the defaults; leave out what you do not change."]
    for key, item in _options(QuantSettings):
        if minimal and not any(f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}.") for name in MINIMAL):
            continue
        indent, choices = "  " * key.count("."), item.metadata.get("choices")
        comment = item.metadata["text"] + (f" One of: {', '.join(choices)}." if choices else "")
        value = "" if is_dataclass(item.type) else f" {json.dumps(item.default)}"
        lines += [""] * (not indent) + [f"{indent}# {comment}", f"{indent}{item.name}:{value}"]
    return "\n".join(lines) + "\n"


def _options(kind: Any, prefix: str = "") -> Iterator[tuple[str, Field]]:
    for item in fields(kind):
        yield prefix + item.name, item
        if is_dataclass(item.type):
            yield from _options(item.type, f"{prefix}{item.name}.")


def _flatten(given: Mapping, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _build(base: Any, prefix: str, flat: dict[str, object], folder: Path) -> Any:
    values = {}
    for item in fields(base):
        key, value = prefix + item.name, getattr(base, item.name)
        if is_dataclass(value):
            if flat.get(key) is not None:
                raise OspreyError(f"{key} is a section: put its settings on indented lines below it")
            value = _build(value, f"{key}.", flat, folder)
        elif flat.get(key) is not None:
            value = _convert(flat[key], item, key, folder)
        elif key in flat and item.default is None:
            value = None
        values[item.name] = value
    try:
        return type(base)(**values)
    except OspreyError as error:
        raise OspreyError(f"{prefix}{error}") from None


def _convert(value: object, item: Field, key: str, folder: Path) -> object:
    if item.type == tuple[str, ...]:
        return tuple(str(part) for part in (value if isinstance(value, list) else [value]) if part not in (None, ""))
    kind, text = (get_args(item.type) or [item.type])[0], str(value).strip()
    if kind is Path:  # relative to the working folder, as in skyline-prism, or else to the file that names it
        path = Path(text).expanduser()
        return (folder / path if not path.exists() and (folder / path).exists() else path).resolve()
    if item.metadata["choices"]:
        return text.lower().replace("-", "_").replace("library_assisted", "library_assist")
    if kind is str and not isinstance(value, list):
        return text
    if kind is bool and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if kind in (int, float):
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if math.isfinite(number) and (kind is float or number.is_integer()):
            return int(number) if kind is int else number
    expected = {"bool": "true or false", "int": "a whole number", "float": "a number", "str": "text"}
    raise OspreyError(f"{key} must be {expected[getattr(kind, '__name__', '')]}, not {value!r}")
