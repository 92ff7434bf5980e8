"""From input files to the consensus file."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from osprey_gpu.consensus.dia import combine_dia
from osprey_gpu.consensus.runs import merge_runs
from osprey_gpu.consensus.settings import ConsensusSettings
from osprey_gpu.consensus.spectra import combine_groups, combine_identifications
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.openms.elements import root_tag
from osprey_gpu.openms.identifications import Identifications
from osprey_gpu.openms.idxml import read_idxml, write_idxml
from osprey_gpu.openms.maps import FeatureMap
from osprey_gpu.output.tables import write_table

log = logging.getLogger(__name__)
_XML_FORMATS = {"IdXML": ".idXML", "featureMap": ".featureXML", "consensusXML": ".consensusXML"}
_TABLES = (".tsv", ".parquet")
_DIA_RESULTS = (*_TABLES, ".csv", ".txt", ".blib")


def combine_files(
    inputs: Sequence[str | PathLike[str]], output: str | PathLike[str], settings: ConsensusSettings | None = None
) -> None:
    """Write the consensus of idXML files, of one featureXML or consensusXML, or of DIA results."""
    paths, output, settings = [Path(path) for path in inputs], Path(output), settings or ConsensusSettings()
    kind = _common_format(paths)
    allowed = _TABLES if kind == "DIA" else (kind,)
    if output.suffix.lower() not in map(str.lower, allowed):
        raise InputError(output, f"the consensus of this input is written as {' or '.join(allowed)}")
    if kind == "DIA":
        table = combine_dia(paths, settings)
        write_table([table], output)
        log.info("Wrote %d precursor peaks to %s", len(table), output)
        return
    try:
        count = _combine_idxml(paths, output, settings) if kind == ".idXML" else _combine_map(paths, output, settings)
    except OspreyError as error:
        if isinstance(error, InputError) or str(error).startswith(str(output)):
            raise
        raise InputError(", ".join(map(str, paths)), str(error)) from error
    log.info("Wrote %d consensus identifications to %s", count, output)


def _common_format(paths: Sequence[Path]) -> str:
    if not paths:
        raise OspreyError("a consensus needs at least one input file")
    kinds = [_format(path) for path in paths]
    for index, (path, kind) in enumerate(zip(paths, kinds, strict=True)):
        if kind != kinds[0]:
            raise InputError(path, f"is not of the same format as {paths[0]}")
        if path.resolve() in (earlier.resolve() for earlier in paths[:index]):
            raise InputError(path, "is given twice, and would support itself")
    return kinds[0]


def _format(path: Path) -> str:
    if path.name.lower().removesuffix(".gz").endswith(_DIA_RESULTS):
        return "DIA"
    tag = root_tag(path)
    if tag not in _XML_FORMATS:
        raise InputError(path, f"starts with <{tag}>, so it is not idXML, featureXML or consensusXML")
    return _XML_FORMATS[tag]


def _combine_idxml(paths: Sequence[Path], output: Path, settings: ConsensusSettings) -> int:
    merged = Identifications()
    for path in paths:
        merged.extend(read_idxml(path))
    result = combine_identifications(merged, settings)
    write_idxml(result, output)
    return len(result.peptides)


def _combine_map(paths: Sequence[Path], output: Path, settings: ConsensusSettings) -> int:
    if len(paths) > 1:
        raise OspreyError("give one map at a time, with the identifications of every search mapped to its features")
    features = FeatureMap(paths[0])
    peptides = combine_groups(features.peptides, features.runs, len(features.runs), settings)
    features.write(output, merge_runs(features.runs, settings.algorithm), peptides)
    return sum(peptide is not None for peptide in peptides)
