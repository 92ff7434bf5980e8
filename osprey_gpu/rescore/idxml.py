"""OpenMS identifications as PSMs, and the rescorer's results written back to them."""

import math
import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.errors import InputError
from osprey_gpu.openms.identifications import Identifications, PeptideHit, PeptideId
from osprey_gpu.rescore.confidence import Confidence
from osprey_gpu.rescore.psms import Psms

MAIN_SCORE = "score"
# Values computed from the decoy labels would leak them; the rest identify a match and say nothing of its quality.
# The accessions are Percolator's q-value, score and PEP, and MS-GF+'s two q-values.
_NOT_FEATURES = re.compile(
    r"decoy|q.?value|fdr|percolator|posterior|^pep(_score)?$|^ms:(100149[123]|100205[45])$"
    r"|^(label|specid|scannr|scan_index|spectrum_index|id_merge_index|map_index|expmass|calcmass|start|end)$",
    re.IGNORECASE,
)


def psms_of(identifications: Identifications, path: Path) -> Psms:
    """A row for each hit, in order. Its features are the numeric values that every hit has, and its score."""
    rows = [(peptide, hit) for peptide in identifications.peptides for hit in peptide.hits]
    if not rows:
        raise InputError(path, "has no peptide hits")
    values = [_numeric_values(peptide, hit) for peptide, hit in rows]
    names = tuple(sorted(set(values[0]).intersection(*values)))
    if not names:
        raise InputError(path, "has no useful feature: no score or numeric UserParam is given for every hit")
    spectra: dict[tuple[object, ...], int] = {}
    codes = [spectra.setdefault(_spectrum_key(identifications, peptide), len(spectra)) for peptide, _ in rows]
    text = {
        "id": [
            peptide.spectrum_reference or f"spectrum_{code}" for (peptide, _), code in zip(rows, codes, strict=True)
        ],
        "peptide": [_flanked(hit) for _, hit in rows],
        "proteins": [";".join(hit.accessions) for _, hit in rows],
    }
    is_decoy, spectrum = np.array([hit.is_decoy for _, hit in rows]), np.array(codes)
    features = np.array([[row[name] for name in names] for row in values], np.float64)
    return Psms(path, pa.table(text), is_decoy, spectrum, spectrum, features, names)


def annotate(identifications: Identifications, confidence: Confidence, first_row: int) -> None:
    """Give each hit its results, under the names that OpenMS uses."""
    hits = (hit for peptide in identifications.peptides for hit in peptide.hits)
    for row, hit in enumerate(hits, first_row):
        hit.params["percolator_score"] = float(confidence.scores[row])
        hit.params["percolator_q_value"] = float(confidence.q_values[row])
        hit.params["percolator_pep"] = float(confidence.peps[row])


def _numeric_values(peptide: PeptideId, hit: PeptideHit) -> dict[str, float]:
    values = {}
    if not _NOT_FEATURES.search(peptide.score_type):
        values[MAIN_SCORE] = hit.score
    for name, value in hit.params.items():
        if not isinstance(value, list) and not _NOT_FEATURES.search(name):
            try:
                values[name] = float(value)  # several adapters store numbers as strings
            except ValueError:
                continue
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _spectrum_key(identifications: Identifications, peptide: PeptideId) -> tuple[object, ...]:
    """Equal for the identifications of one spectrum, also when separate searches made them."""
    files = identifications.runs[peptide.run].spectra_files
    source = (tuple(files) or peptide.run, peptide.params.get("id_merge_index"), peptide.params.get("file_origin"))
    if peptide.spectrum_reference:
        return *source, peptide.spectrum_reference
    return (id(peptide),) if math.isnan(peptide.rt_seconds + peptide.mz) else (*source, peptide.rt_seconds, peptide.mz)


def _flanked(hit: PeptideHit) -> str:
    before, after = (hit.evidence[0].before, hit.evidence[0].after) if hit.evidence else "XX"
    return f"{before.replace('[', '-')}.{hit.sequence}.{after.replace(']', '-')}"
