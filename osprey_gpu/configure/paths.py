"""Finding a search's input files, and refusing before any work what could not be read or written."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from osprey_gpu.config import Config
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.spectra.sniff import BRUKER_FILES, RUN_SUFFIXES, run_name

_MZML = (".mzml", ".mzml.gz")
_FASTA = tuple(f".{ending}{packed}" for ending in ("fasta", "fas", "faa", "fa") for packed in ("", ".gz"))
_SCORES = ".scores.parquet"
_RUN_FOLDERS = (".d", ".raw")  # Bruker's; the reader says what to do with Agilent's and Waters's
_TO_CONVERT = (".wiff", ".wiff2", ".lcd")
# Endings that promise a format which no output has.
_NOT_WRITTEN = (".xlsx", ".xls", ".ods", ".pdf", ".png", ".svg", ".json", ".mztab", ".gz", ".zip")


def list_runs(paths: Sequence[Path]) -> tuple[Path, ...]:
    runs = tuple(map(_whole_run, _expanded(paths, RUN_SUFFIXES, "mzML, mzXML, mzMLb, .raw or .d")))
    _refuse_equal_names((run_name(path), path) for path in runs)
    return runs


def list_fasta(paths: Sequence[Path]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(_expanded(paths, _FASTA, "FASTA")))


def list_scores(paths: Sequence[Path]) -> tuple[Path, ...]:
    scores = tuple(_expanded(paths, (_SCORES,), _SCORES))
    for path in scores:
        if path.suffix.lower() != ".parquet" and path.exists():
            raise InputError(path, f"--input-scores takes the {_SCORES} files that --no-join writes, or their folder")
    _refuse_equal_names((path.name.removesuffix(_SCORES), path) for path in scores)
    return scores


def _expanded(paths: Sequence[Path], endings: tuple[str, ...], kind: str) -> Iterator[Path]:
    """Wildcards arrive unexpanded from Windows shells, YAML and Python."""
    for path in paths:
        if not os.path.lexists(path) and glob.escape(str(path)) != str(path):
            matches = sorted(glob.glob(str(path)))  # noqa: PTH207 (Path.glob takes no absolute pattern)
            if not matches:
                raise InputError(path, "no file matches")
            yield from map(Path, matches)
        elif path.is_dir() and not (endings == RUN_SUFFIXES and _is_run_folder(path)):
            # macOS leaves a hidden "._name" beside each file on a foreign disk.
            found = sorted(p for p in path.iterdir() if p.name.lower().endswith(endings) and p.name[0] != ".")
            if not found:
                vendor = endings == RUN_SUFFIXES and any(p.suffix.lower() in _TO_CONVERT for p in path.iterdir())
                cure = "; convert other vendors' files to mzML with msconvert" if vendor else ""
                raise InputError(path, f"this folder holds no {kind} files{cure}")
            yield from _without_originals(found) if endings == RUN_SUFFIXES else found
        else:
            yield path


def _without_originals(runs: list[Path]) -> list[Path]:
    """A run that was converted lies beside its mzML, which is the one to search."""
    converted = {run_name(path) for path in runs if path.name.lower().endswith(_MZML)}
    return [path for path in runs if path.name.lower().endswith(_MZML) or run_name(path) not in converted]


def _is_run_folder(path: Path) -> bool:
    """A folder such as `plate1.raw` that holds runs is none itself."""
    if not path.is_dir() or path.suffix.lower() not in _RUN_FOLDERS:
        return False
    return path.suffix.lower() == ".d" or not any(inner.name.lower().endswith(RUN_SUFFIXES) for inner in path.iterdir())


def _whole_run(path: Path) -> Path:
    """A file dialogue cannot pick a Bruker folder, only the analysis.tdf inside it."""
    return path.parent if path.name in BRUKER_FILES and path.parent.suffix.lower() == ".d" else path


def _refuse_equal_names(named: Iterable[tuple[str, Path]]) -> None:
    """Caches and Skyline know a run by its base name, and Windows and macOS ignore letter case."""
    seen: dict[str, Path] = {}
    for name, path in named:
        if (first := seen.get(name.casefold())) == path:
            raise InputError(path, "is given twice")
        if first is not None:
            raise OspreyError(f"{first} and {path} have the same base name, '{name}': rename one of them")
        seen[name.casefold()] = path


def check_paths(config: Config, config_file: Path | None) -> None:
    optional = (config.library, config_file, config.library_settings.decoy_pairing_manifest, config.quant_config)
    sources = [*config.fasta, *config.inputs, *config.input_scores, *config.quant_metadata, *filter(None, optional)]
    run_folders = set(filter(_is_run_folder, config.inputs))
    for path in sources:
        _check_readable(path, may_be_folder=path in run_folders)
    if config.library and config.library.name.lower().endswith(_FASTA):
        raise InputError(config.library, "is a FASTA file, not a spectral library: give it with --fasta")
    outputs = {
        "--output": None if config.no_join else config.output,
        "--report": config.report,
        "--proteins": config.proteins,
        "--sites": config.sites,
        "--ratios": config.ratios,
        "--html": config.html,
        "--transitions": config.transitions,
        "--out-library": config.out_library,
        "--fdrbench": config.fdrbench,
    }
    written: dict[str, str] = {}
    for flag, output in outputs.items():
        if output is not None:
            _check_output(flag, output, sources)
            if (other := written.setdefault(os.path.normcase(output.resolve()), flag)) != flag:
                raise InputError(output, f"both {other} and {flag} would write this file")
    for folder in filter(None, (config.work_dir, config.quant_dir)):
        if flag_of_file := written.get(os.path.normcase(folder.resolve())):
            raise InputError(folder, f"cannot be both a folder and the file of {flag_of_file}")
        _check_writable(folder, folder)


def _check_readable(path: Path, may_be_folder: bool) -> None:
    if not path.exists():
        raise InputError(path, "no such file" + ("" if path.is_absolute() else f" in {Path.cwd()}"))
    if path.is_dir() and not may_be_folder:
        raise InputError(path, "is a folder, not a file")
    if not os.access(path, os.R_OK):
        raise InputError(path, "no permission to read it")


def _check_output(flag: str, path: Path, sources: Sequence[Path]) -> None:
    if path.is_dir():
        raise InputError(path, f"is a folder; {flag} needs the name of a file")
    if path.exists():
        if any(map(path.samefile, sources)) or path.name.lower().endswith(RUN_SUFFIXES + _FASTA):
            raise InputError(path, f"{flag} would overwrite an input; give it another name")
        if not path.is_file():  # results are renamed into place, which would replace a device or a pipe
            raise InputError(path, f"{flag} needs the name of an ordinary file")
    if path.suffix.lower() in _NOT_WRITTEN:
        endings = {"--output": ".blib", "--html": ".html", "--fdrbench": ".tsv"}.get(flag, ".tsv, .csv or .parquet")
        raise InputError(path, f"{flag} cannot write {path.suffix} files; end the name with {endings}")
    _check_writable(path, path.parent)


def _check_writable(path: Path, folder: Path) -> None:
    folder = folder.absolute()
    for outer in (folder.resolve(), *folder.resolve().parents):
        if outer.suffix.lower() == ".d" and (outer / BRUKER_FILES[0]).exists():
            raise InputError(path, f"cannot be written inside the run {outer.name}, which must stay as it was acquired")
    nearest = next((candidate for candidate in (folder, *folder.parents) if candidate.exists()), None)
    if nearest is None:
        raise InputError(path, "cannot be written: no such drive")
    if not nearest.is_dir():
        raise InputError(path, f"cannot be written: {nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(path, f"cannot be written: no permission to write in {nearest}")
