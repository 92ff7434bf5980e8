"""The description of a consensus as a search run, for the tools downstream."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from osprey_gpu.consensus.grouping import base_name
from osprey_gpu.openms.identifications import SearchParameters, SearchRun
from osprey_gpu.version import __version__

log = logging.getLogger(__name__)

# OpenMS records an engine's settings as parameters `<engine>:<name>`, where a rescorer or a consensus replaces it.
_RECORDED = {
    "db": "db",
    "db_version": "db_version",
    "taxonomy": "taxonomy",
    "charges": "charges",
    "missed_cleavages": "missed_cleavages",
    "enzyme": "digestion_enzyme",
    "precursor_peak_tolerance": "precursor_mass_tolerance",
    "peak_mass_tolerance": "fragment_mass_tolerance",
}
_TOLERANCES = ("precursor_peak_tolerance", "peak_mass_tolerance")
_NUMERIC = {"missed_cleavages": int, "precursor_peak_tolerance": float, "peak_mass_tolerance": float}


def merge_runs(runs: Sequence[SearchRun], algorithm: str, spectra_files: list[str] | None = None) -> SearchRun:
    """One run with every protein and modification, the widest settings, and each engine's own as parameters."""
    searches = [_original_search(run) for run in runs]
    search = SearchParameters(
        _widest([each.attributes for each in searches]),
        sorted({name for each in searches for name in each.fixed_modifications}),
        sorted({name for each in searches for name in each.variable_modifications}),
    )
    for run, original in zip(runs, searches, strict=True):
        _record(search, run, original)
    # OpenMS's tools recognise a consensus by this engine name.
    now = datetime.now().isoformat(timespec="seconds")
    merged = SearchRun(f"OpenMS/ConsensusID_{algorithm}", f"osprey-gpu {__version__}", now, search)
    for run in runs:
        for accession, protein in run.proteins.items():
            merged.proteins.setdefault(accession, protein)
    merged.params["spectra_data"] = spectra_files or sorted({file for run in runs for file in run.spectra_files})
    if len(engines := {run.original_engine for run in runs}) == 1:
        merged.params["ConsensusIDBaseSearch"] = ":".join(engines.pop())
    return merged


def _original_search(run: SearchRun) -> SearchParameters:
    prefix = f"{run.original_engine[0]}:"
    recorded = {
        key.removeprefix(prefix): str(value) for key, value in run.search.params.items() if key.startswith(prefix)
    }
    attributes = run.search.attributes | {key: recorded[name] for key, name in _RECORDED.items() if name in recorded}
    for key in _TOLERANCES:
        if unit := recorded.get(f"{_RECORDED[key]}_unit"):
            attributes[f"{key}_ppm"] = "true" if unit == "ppm" else "false"

    def modifications(name: str, otherwise: list[str]) -> list[str]:
        return [each for each in recorded[name].split(",") if each] if name in recorded else otherwise

    return SearchParameters(
        attributes,
        modifications("fixed_modifications", run.search.fixed_modifications),
        modifications("variable_modifications", run.search.variable_modifications),
    )


def _record(merged: SearchParameters, run: SearchRun, original: SearchParameters) -> None:
    engine, version = run.original_engine
    merged.params[f"SE:{engine}"] = version
    for key, name in _RECORDED.items():
        value = original.attributes.get(key, "")
        merged.params[f"{engine}:{name}"] = _NUMERIC[key](_number(value)) if key in _NUMERIC else value
    for key in _TOLERANCES:
        merged.params[f"{engine}:{_RECORDED[key]}_unit"] = "ppm" if _in_ppm(original.attributes, key) else "Da"
    merged.params[f"{engine}:fixed_modifications"] = ",".join(original.fixed_modifications)
    merged.params[f"{engine}:variable_modifications"] = ",".join(original.variable_modifications)
    if engine != run.engine:
        merged.params[run.engine] = run.version
        merged.params |= {key: value for key, value in run.search.params.items() if key.startswith(f"{run.engine}:")}


def _widest(searches: Sequence[dict[str, str]]) -> dict[str, str]:
    widest = dict(searches[0]) if searches else {}
    if len({base_name(search["db"]) for search in searches if search.get("db")}) > 1:
        log.warning("The searches used different databases; the consensus names the first")
    enzymes = [search["enzyme"] for search in searches if search.get("enzyme", "unknown_enzyme") != "unknown_enzyme"]
    widest["enzyme"] = max(enzymes, key=len, default="unknown_enzyme")  # trypsin/p covers trypsin
    if charges := [int(z) for search in searches for z in re.findall(r"\d+", search.get("charges", ""))]:
        widest["charges"] = f"{min(charges)}-{max(charges)}"
    missed = max((_number(search.get("missed_cleavages", "")) for search in searches), default=0)
    widest["missed_cleavages"] = str(int(missed))
    for key in _TOLERANCES:
        # A tolerance in Da is taken as wider than any in ppm.
        given = [(not _in_ppm(search, key), _number(search.get(key, ""))) for search in searches]
        in_da, value = max((tolerance for tolerance in given if tolerance[1] > 0), default=(True, 0.0))
        widest |= {key: str(value), f"{key}_ppm": "false" if in_da else "true"}
    return widest


def _in_ppm(attributes: dict[str, str], key: str) -> bool:
    return attributes.get(f"{key}_ppm") == "true"


def _number(text: str) -> float:
    """These settings only describe a search, so one that is unreadable counts as 0."""
    with suppress(ValueError):
        if 0 <= float(text) < 2**32:
            return float(text)
    return 0.0
