"""Percolator's whole job: PIN or idXML files in, tables of PSMs and peptides out."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.openms.identifications import Identifications
from osprey_gpu.openms.idxml import read_idxml, write_idxml
from osprey_gpu.rescore.confidence import Confidence
from osprey_gpu.rescore.idxml import annotate, psms_of
from osprey_gpu.rescore.matrix import FeatureMatrix
from osprey_gpu.rescore.model import Model
from osprey_gpu.rescore.pin import read_pin
from osprey_gpu.rescore.psms import Psms
from osprey_gpu.rescore.rescorer import DEFAULTS, rescore, score
from osprey_gpu.rescore.settings import RescoreSettings
from osprey_gpu.rescore.tables import peptide_confidence, write_winners

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Summary:
    psms: int  # targets that pass the test FDR
    peptides: int
    psm_pi0: float
    peptide_pi0: float
    model: Model


def rescore_files(
    inputs: str | PathLike[str] | Sequence[str | PathLike[str]],
    output_dir: str | PathLike[str],
    settings: RescoreSettings = DEFAULTS,
    *,
    model: Model | None = None,
    features: Sequence[str] = (),
    decoy_prefixes: Sequence[str] = (),
    write_decoys: bool = False,
) -> Summary:
    """Rescore the files as one experiment, with `model` or else by training, and write the results."""
    paths, folder = _checked_paths(inputs), Path(output_dir)
    documents = {path: read_idxml(path) for path in paths if ".idxml" in path.name.lower()}
    files = [psms_of(documents[path], path) if path in documents else read_pin(path) for path in paths]
    names = features or (model.feature_names if model else _shared_features(files))
    files = [psms.with_decoys(decoy_prefixes).with_features(names) for psms in files]
    matrix, text = _matrix(files), pa.concat_tables([psms.text for psms in files])
    decoys = int(matrix.is_decoy.sum())
    log.info("Read %d target and %d decoy PSMs with the features %s.", len(text) - decoys, decoys, ", ".join(names))
    try:
        psms = score(matrix, model, settings) if model else rescore(matrix, settings)
    except OspreyError as error:
        raise InputError(", ".join(map(str, paths)), str(error)) from error
    peptides = peptide_confidence(psms, text["peptide"], matrix.is_decoy, settings.method)

    for name, confidence in (("psms", psms), ("peptides", peptides)):
        write_winners(folder / f"{name}.tsv", text, confidence, ~matrix.is_decoy)
        if write_decoys:
            write_winners(folder / f"decoy.{name}.tsv", text, confidence, matrix.is_decoy)
    if model is None:
        psms.model.save(folder / "model.txt")
    _write_documents(documents, files, psms, folder)
    passing = [
        int(np.sum(c.is_winner & ~matrix.is_decoy & (c.q_values <= settings.test_fdr))) for c in (psms, peptides)
    ]
    return Summary(passing[0], passing[1], psms.pi0, peptides.pi0, psms.model)


def _checked_paths(inputs: str | PathLike[str] | Sequence[str | PathLike[str]]) -> list[Path]:
    """Sorted, so that the order of the arguments changes nothing."""
    paths = sorted(map(Path, [inputs] if isinstance(inputs, str | PathLike) else inputs))
    if not paths:
        raise OspreyError("there is no file to rescore")
    seen = set()
    for path in paths:
        key = _annotated_name(path) if ".idxml" in path.name.lower() else path.resolve()
        if key in seen:
            raise InputError(path, "is given twice, or has the name of another input")
        seen.add(key)
    return paths


def _shared_features(files: list[Psms]) -> list[str]:
    """Engines leave out the column of a charge that a run lacks, so files may differ a little."""
    every = list(dict.fromkeys(name for psms in files for name in psms.feature_names))
    shared = [name for name in every if all(name in psms.feature_names for psms in files)]
    if not shared:
        raise InputError(", ".join(str(psms.path) for psms in files), "have no feature in common")
    if left_out := [name for name in every if name not in shared]:
        log.warning("These features are not in every file, and are left out: %s.", ", ".join(left_out))
    return shared


def _matrix(files: list[Psms]) -> FeatureMatrix:
    first_rows = np.cumsum([0, *(len(psms.text) for psms in files)])
    return FeatureMatrix(
        np.concatenate([psms.features for psms in files]),
        np.concatenate([psms.is_decoy for psms in files]),
        files[0].feature_names,
        groups=np.concatenate([psms.spectrum + first for psms, first in zip(files, first_rows, strict=False)]),
        competes=np.concatenate([psms.precursor + first for psms, first in zip(files, first_rows, strict=False)]),
        default_direction=files[0].default_direction,
    )


def _write_documents(
    documents: dict[Path, Identifications], files: list[Psms], confidence: Confidence, folder: Path
) -> None:
    first_row = 0
    for psms in files:
        if psms.path in documents:
            annotate(documents[psms.path], confidence, first_row)
            write_idxml(documents[psms.path], folder / _annotated_name(psms.path))
        first_row += len(psms.text)


def _annotated_name(path: Path) -> str:
    return path.name[: path.name.lower().rindex(".idxml")] + ".rescored.idXML"
