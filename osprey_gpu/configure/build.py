"""Merging the configuration file with the options that override it, into a checked `Config`."""

import difflib
import logging
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from osprey_gpu.config import Config, available_cores
from osprey_gpu.configure.digest import digest_settings
from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.configure.paths import check_paths, list_fasta, list_runs, list_scores
from osprey_gpu.configure.presets import preset_settings
from osprey_gpu.engine.settings import SearchSettings, Tolerance
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.library.settings import LibrarySettings

log = logging.getLogger(__name__)

Settings = dict[str, Any]  # parsed values, by the option's name

# What Osprey uses when it is given a unit and no value.
_USUAL_TOLERANCE = {
    ("fragment", "mz"): 0.5,
    ("precursor", "mz"): 1.0,
    ("fragment", "ppm"): 10.0,
    ("precursor", "ppm"): 10.0,
}
_RESULT_FILES = ("report", "proteins", "sites", "ratios", "html", "out_library", "transitions", "fdrbench", "quant_dir")


def build_config(overrides: Mapping[str, Any], config_file: Path | None = None) -> Config:
    """`overrides` holds text or Python values by the option's name; None leaves an option as it is."""
    given = _parsed(overrides)
    if traced := os.environ.get("OSPREY_TRACE_PEPTIDE"):
        given.setdefault("trace_peptides", OPTIONS["trace_peptides"].parse(traced))
    settings = _merged(_read(config_file), given)
    _check_mode(settings)
    _apply_presets(settings, given)
    _check_companions(settings)
    _settle_outputs(settings, given)
    settings["inputs"] = list_runs(settings.get("inputs", ()))
    settings["fasta"] = list_fasta(settings.get("fasta", ()))
    settings["input_scores"] = list_scores(settings.get("input_scores", ()))
    settings["threads"] = settings.get("threads") or available_cores()
    for ion in ("fragment", "precursor"):
        settings[f"{ion}_tolerance"] = _tolerance(settings, ion)
    config = Config(
        search=SearchSettings(**_fields_of(SearchSettings, settings)),
        library_settings=_library_settings(settings),
        digest=digest_settings(settings),
        **_fields_of(Config, settings),
    )
    check_paths(config, config_file)
    if config.quant_dir:
        _check_quant_files(config)
    if not config.no_join and config.output.suffix.lower() != ".blib":
        log.warning("%s will be a library for Skyline, which needs its name to end with .blib", config.output)
    return config


def _library_settings(settings: Settings) -> LibrarySettings:
    given = _fields_of(LibrarySettings, settings)
    if given.get("enzyme") == "trypsin/p":
        given["enzyme"] = "trypsin"  # a library's decoys keep the same ends for both
    return LibrarySettings(**given)


def _check_quant_files(config: Config) -> None:
    """A typing error should not surface after hours of searching."""
    if config.quant_config:
        from osprey_gpu.quant.config_file import load_settings

        load_settings(config.quant_config)
    for path in config.quant_metadata:
        from osprey_gpu.results.sample_sheet import read_sheet

        read_sheet(path)


def _read(config_file: Path | None) -> Settings:
    if config_file is None:
        return {}
    from osprey_gpu.configure.yaml_file import read_yaml

    return read_yaml(config_file)


def _parsed(overrides: Mapping[str, Any]) -> Settings:
    settings = {}
    for name, value in overrides.items():
        if name not in OPTIONS:
            nearest = difflib.get_close_matches(name, OPTIONS, n=1)
            raise OspreyError(f"unknown option '{name}'" + (f"; did you mean '{nearest[0]}'?" if nearest else ""))
        try:
            if value is not None:
                settings[name] = OPTIONS[name].parse(value)
        except ValueError as error:
            raise OspreyError(f"{name} cannot be {value!r}: {error}") from error
    return settings


def _merged(from_file: Settings, given: Settings) -> Settings:
    """One file serves the whole search, the scoring jobs and the join: an override drops what contradicts it."""
    overridden: list[str] = []
    if from_file.get("input_scores"):
        from_file.setdefault("join_only", True)  # Osprey's files have no key for it
    if given.get("inputs") or given.get("no_join"):
        overridden += ["join_only", "input_scores"]
    elif (from_file | given).get("join_only"):
        overridden += ["inputs", "no_join"] if given.get("join_only") else ["inputs"]
    if "decoy_method" in given:
        overridden.append("decoys_in_library")
    if given.keys() & {"scheduler", "devices"}:
        overridden += ["scheduler", "devices"]
    for ion in ("fragment", "precursor"):
        tolerance, unit = f"{ion}_tolerance", f"{ion}_unit"
        if (from_file | given).get("resolution") == "unit" and from_file.get(unit) == "ppm":
            log.warning("The configuration's %s in ppm is left out at unit resolution, as in Osprey", tolerance)
            overridden += [tolerance, unit]
        elif unit in given and from_file.get(unit, given[unit]) != given[unit]:
            overridden.append(tolerance)  # 10 ppm must not turn into 10 Th
    return {name: value for name, value in from_file.items() if name not in overridden} | given


def _apply_presets(settings: Settings, given: Settings) -> None:
    """A generated file spells out every default, so only what differs from those counts as the user's choice."""
    chosen = {name: value for name, value in settings.items() if name in given or value != OPTIONS[name].default}
    settings |= preset_settings(settings.get("presets", ()), chosen, has_library=bool(settings.get("library")))


def _check_mode(settings: Settings) -> None:
    has = settings.get
    if has("no_join") and has("join_only"):
        raise OspreyError("--no-join and --join-only are mutually exclusive: score first, then join")
    if has("no_join") and has("input_scores"):
        raise OspreyError("--no-join cannot be combined with --input-scores, which is for --join-only")
    if has("join_only"):
        if has("inputs"):
            raise OspreyError("--join-only cannot be combined with --input: give the scores with --input-scores")
        if not has("input_scores"):
            raise OspreyError("--join-only needs --input-scores: the .scores.parquet files or their folder")
        if not has("output"):
            raise OspreyError("--join-only needs --output: the blib to write")
    elif not has("inputs"):
        cure = "add --join-only to start from --input-scores" if has("input_scores") else "give the runs with -i"
        raise OspreyError(f"no input files: {cure}")
    elif settings.pop("input_scores", None):
        log.warning("--input-scores is ignored without --join-only")
    if not has("library") and not has("fasta"):
        raise OspreyError("no spectral library and no FASTA: give one with -l or --fasta")


def _check_companions(settings: Settings) -> None:
    """Options that need another, or that exclude one."""
    has = settings.get
    if has("decoys_in_library"):
        settings["decoy_method"] = "from_library"
    if has("decoy_method") == "from_library" and not has("library"):
        raise OspreyError("--decoys-in-library needs a library; a FASTA's own decoys are left out, and new ones made")
    if has("decoy_pairing_manifest") and has("decoy_method") != "from_library":
        raise OspreyError("--decoy-pairing-manifest pairs the library's own decoys: add --decoys-in-library")
    if (has("quant_config") or has("impute")) and not has("quant_dir"):
        raise OspreyError("--quant-config and --impute need --quant DIR")
    if has("scheduler") and has("devices"):
        raise OspreyError("--scheduler uses an existing cluster and --devices starts one: give only one of them")
    if len(set(has("devices", ()))) < len(has("devices", ())):
        raise OspreyError("--devices names a GPU twice")
    if has("fdrbench_per_run") and not has("fdrbench"):
        log.warning("--fdrbench-per-run has no effect without --fdrbench")


def _settle_outputs(settings: Settings, given: Settings) -> None:
    """Name the files that are written without being asked for."""
    if settings.get("no_join"):
        for name in _RESULT_FILES:
            if settings.pop(name, None) and name in given:
                log.warning("%s is ignored with --no-join: give it to the join", OPTIONS[name].flags[0])
        return
    output = settings.get("output", Config.output)
    if output.suffix.lower() in (".tsv", ".csv", ".txt", ".parquet"):
        raise InputError(output, "--output writes a .blib for Skyline; a table is written with --report")
    stem = output.parent / output.stem
    html = settings.get("html", True)
    settings["html"] = Path(f"{stem}.html") if html is True else html or None
    for name in ("proteins", "sites", "ratios"):
        settings.setdefault(name, Path(f"{stem}.{name}.tsv"))
    if settings.get("quant_dir"):
        settings.setdefault("transitions", Path(f"{stem}.transitions.parquet"))


def _tolerance(settings: Settings, ion: str) -> Tolerance | None:
    value = settings.get(f"{ion}_tolerance")
    unit: Literal["ppm", "mz"] | None = settings.get(f"{ion}_unit")
    if value is None:
        return Tolerance(_USUAL_TOLERANCE[ion, unit], unit) if unit else None
    if unit is None:
        unit = "mz" if settings.get("resolution") == "unit" else "ppm"
        if unit == "ppm" and value <= 1:
            raise OspreyError(f"a {ion} tolerance of {value:g} looks like Th, not ppm: say which with --{ion}-unit")
    if unit == "mz" and value > 5:
        raise OspreyError(f"a {ion} tolerance of {value:g} Th would match every peak: did you mean --{ion}-unit ppm?")
    return Tolerance(value, unit)


def _fields_of(dataclass_type: type, settings: Settings) -> Settings:
    return {field.name: settings[field.name] for field in fields(dataclass_type) if field.name in settings}
