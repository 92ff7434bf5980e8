"""The columns of a Skyline report, under every spelling, and the part that each plays in a quantification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from osprey_gpu.errors import InputError
from osprey_gpu.quant.settings import Data
from osprey_gpu.text.cells import column_key

BATCH, SOURCE, SAMPLE_ID = "Batch", "Source Document", "Sample ID"  # added by the merge
SAMPLE_ID_SEPARATOR = "__@__"

# For each part, the columns that can play it, best first.
CANDIDATES = {
    "peptide": (
        *("Peptide Modified Sequence Unimod Ids", "Peptide Modified Sequence", "Modified Sequence"),
        *("Peptide Modified Sequence Monoisotopic Masses", "Peptide Modified Sequence Full Names"),
        *("Peptide Sequence", "Peptide"),
    ),
    "area": ("Area", "Total Area Fragment", "Total Area", "Total Area MS1"),
    "sample": ("Replicate Name", "Replicate", "File Name"),
    "protein": ("Protein Accession", "Protein Name", "Protein"),
    "protein_name": ("Protein", "Protein Name"),
    "description": ("Protein Description",),
    "gene": ("Protein Gene",),
    "ion": ("Fragment Ion",),
    "charge": ("Precursor Charge",),
    "product_charge": ("Product Charge",),
    "product_mz": ("Product Mz",),
    "rt": ("Retention Time", "Best Retention Time", "Peptide Retention Time"),
    "shape": ("Shape Correlation",),
    "library_intensity": ("Library Intensity",),
    "evidence": ("Evidence",),  # only a search's own table has it
    "label": ("Isotope Label Type",),
    "file": ("File Name",),
    "acquired": ("Acquired Time",),
    "batch": ("Batch Name", BATCH),
    "sample_type": ("Sample Type",),
}
REQUIRED = ("peptide", "area", "sample")
INTEGER_PARTS = ("charge", "product_charge")
NUMERIC_PARTS = ("area", "product_mz", "rt", "shape", "library_intensity")
OTHER_NUMBERS = (
    *("Precursor Mz", "Isotope Dot Product", "Library Dot Product", "Detection Q Value", "Start Time", "End Time"),
    *("Fwhm", "Total Ion Current Area", "Height", "Background"),
)
FLAGS = ("Coeluting", "Truncated")
KNOWN = (*(name for names in CANDIDATES.values() for name in names), *OTHER_NUMBERS, *FLAGS, SOURCE, SAMPLE_ID)
_SPELLINGS = {column_key(name): name for name in KNOWN}
_SETTING_OF_PART = {
    "peptide": "peptide_column",
    "area": "abundance_column",
    "sample": "sample_column",
    "protein": "protein_column",
    "protein_name": "protein_name_column",
    "ion": "transition_column",
    "rt": "rt_column",
    "batch": "batch_column",
    "sample_type": "sample_type_column",
}


@dataclass(frozen=True)
class Merged:
    """Reports merged into one Parquet file."""

    path: Path
    columns: Mapping[str, str]  # the column that plays each part of CANDIDATES, if one does

    def sql(self, part: str, kind: str = "VARCHAR") -> str:
        """The part's column in SQL, or NULL."""
        return f"{quoted(self.columns[part]) if part in self.columns else 'NULL'}::{kind}"


def standard_name(name: str) -> str:
    return _SPELLINGS.get(column_key(name), name)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def assign_parts(headers: Mapping[Path, Sequence[str]], settings: Data) -> dict[str, str]:
    """Choose a column for each part, from the standard names of each report's columns."""
    parts = {}
    for part, usual in CANDIDATES.items():
        setting = _SETTING_OF_PART.get(part)
        asked = getattr(settings, setting) if setting else usual[0]
        wanted = [asked] if standard_name(asked) not in usual else list(usual)
        if setting and asked != getattr(Data(), setting):
            wanted.insert(0, asked)
        holders = {name: [p for p, header in headers.items() if _find(name, header)] for name in wanted}
        best = max(wanted, key=lambda name: len(holders[name]))
        if holders[best]:
            parts[part] = _find(best, headers[holders[best][0]])
        lacking = [path for path in headers if path not in holders[best]]
        # Without these in every report, its rows could not be matched with those of the others.
        needed = part in REQUIRED or standard_name(asked) not in usual
        if lacking and (needed or (part in ("ion", *INTEGER_PARTS) and holders[best])):
            hint = f"; export it, or name another under data.{setting}" if setting else ", as the other reports do"
            raise InputError(lacking[0], f"has no column '{best}'{hint}")
    return parts


def _find(name: str, header: Sequence[str]) -> str:
    return next((column for column in header if column_key(column) == column_key(name)), "")
