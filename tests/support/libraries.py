"""Small libraries, calculated with pyteomics and written as each tool writes them."""

import csv
import re
import sqlite3
import zlib
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from pyteomics import mass

from osprey_gpu.catalogue.table import AssayTable, assay_table
from osprey_gpu.library.decoy_ions import moved_mz
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings

# UniMod id: (mass, Spectronaut's name)
MODS = {
    1: (mass.calculate_mass(formula="C2H2O"), "Acetyl (Protein N-term)"),
    4: (mass.calculate_mass(formula="C2H3NO"), "Carbamidomethyl (C)"),
    21: (mass.calculate_mass(formula="HPO3"), "Phospho (STY)"),
    35: (mass.calculate_mass(formula="O"), "Oxidation (M)"),
}
PROTON = mass.nist_mass["H+"][0][0]


def split(modified):
    """The residues of a blib-style sequence, and the shift on each."""
    pairs = re.findall(r"([A-Z])(?:\[(.*?)\])?", modified)
    return "".join(residue for residue, _ in pairs), [float(shift or 0) for _, shift in pairs]


def ion_mz(modified, kind, number, charge, loss=""):
    residues, shifts = split(modified)
    part = slice(number) if kind in "abc" else slice(len(residues) - number, None)
    lost = mass.calculate_mass(formula=loss) if loss else 0
    return mass.fast_mass(residues[part], ion_type=kind, charge=charge) + (sum(shifts[part]) - lost) / charge


@dataclass
class Precursor:
    modified: str  # as in a blib
    charge: int = 2
    rt: float = 10.0
    protein: str = "P1"
    text: str | None = None  # as the file has it
    decoy: int = 0
    ions: list = field(default_factory=list)  # type, number, charge, loss, intensity

    def __post_init__(self):
        self.sequence = split(self.modified)[0]
        self.text = self.text or self.modified
        self.mz = ion_mz(self.modified, "y", len(self.sequence), self.charge)
        plain = [(kind, number) for kind in "yb" for number in range(3, min(len(self.sequence) - 1, 7))]
        self.ions = self.ions or [(*ion, 1, "", 1 - place / 16) for place, ion in enumerate(plain)]

    def peaks(self):
        return [(ion_mz(self.modified, *ion[:4]), ion[4]) for ion in self.ions]


def random_precursors(count, seed=1):
    """Tryptic peptides with common modifications, some at two charges, with more ions than are kept."""
    rng, precursors = np.random.default_rng(seed), []
    for index in range(count):
        residues = [*rng.choice(list("ACDEFGHILMNPQSTVWY"), rng.integers(9, 18)), rng.choice(["K", "R"])]
        ids = [{"C": 4, "M": 35 * (index % 2), "S": 21 * (index % 5 == 0)}.get(residue, 0) for residue in residues]
        shifts = [MODS[unimod][0] if unimod else 0 for unimod in ids]
        shifts[0] += MODS[1][0] * (index % 7 == 0)
        modified = "".join(r + (f"[{s:+.6f}]" if s else "") for r, s in zip(residues, shifts, strict=True))
        text = "(UniMod:1)" * (index % 7 == 0)
        text += "".join(r + (f"(UniMod:{i})" if i else "") for r, i in zip(residues, ids, strict=True))
        for charge in (2, 3)[: 1 + index % 2]:
            ions = [(kind, number, 1, "") for kind in "by" for number in range(3, 9)]
            ions += [("y", 9, 2, ""), ("y", 7, 1, "NH3"), ("y", 5, 1, "H2O")]
            levels = (rng.permutation(len(ions)) + 2) / 16
            ions = [(*ion, float(level)) for ion, level in zip(ions, levels, strict=True)]
            precursors.append(Precursor(modified, charge, index / 4 + 1, f"P{index % 9}", text, ions=ions))
    return precursors


# Sequence, precursor m/z, charge, RT, protein, decoy, m/z, intensity, type, number, fragment charge, loss; - for none.
HEADERS = {
    "carafe": "ModifiedPeptide PrecursorMz PrecursorCharge Tr_recalibrated ProteinID Decoy FragmentMz "
    "RelativeIntensity FragmentType FragmentNumber FragmentCharge FragmentLossType",
    "diann": "FullUniModPeptideName PrecursorMz PrecursorCharge Tr_recalibrated UniprotID decoy ProductMz "
    "LibraryIntensity FragmentType FragmentSeriesNumber FragmentCharge FragmentLossType",
    "diann_parquet": "Modified.Sequence Precursor.Mz Precursor.Charge RT Protein.Ids Decoy Product.Mz "
    "Relative.Intensity Fragment.Type Fragment.Series.Number Fragment.Charge Fragment.Loss.Type",
    "spectronaut": "ModifiedPeptide PrecursorMz PrecursorCharge iRT UniProtIds - FragmentMz RelativeIntensity "
    "FragmentType FragmentNumber FragmentCharge FragmentLossType",
    "openswath": "ModifiedPeptideSequence PrecursorMz PrecursorCharge NormalizedRetentionTime ProteinId Decoy "
    "ProductMz LibraryIntensity FragmentType FragmentSeriesNumber ProductCharge -",
    "skyline": "Peptide_Modified_Sequence Precursor_Mz Precursor_Charge Explicit_Retention_Time Protein_Name - "
    "Product_Mz Library_Intensity Fragment_Ion_Type Fragment_Ion_Ordinal Product_Charge -",
    "unlabelled": "ModifiedPeptide PrecursorMz - iRT ProteinID - FragmentMz RelativeIntensity - - - -",
}


def spell(precursor, dialect):
    if dialect == "spectronaut":
        return "_" + re.sub(r"\(UniMod:(\d+)\)", lambda mod: f"[{MODS[int(mod[1])][1]}]", precursor.text) + "_"
    if dialect == "skyline":
        return re.sub(r"\[(.*?)\]", lambda shift: f"[{float(shift[1]):+.1f}]", precursor.modified)
    return "." + precursor.text if dialect == "openswath" and precursor.text[0] == "(" else precursor.text


def table_rows(precursors, dialect="carafe"):
    """The header, then a row for each fragment."""
    header = HEADERS[dialect].split()
    rows = [[name.replace("_", " ") if dialect == "skyline" else name for name in header]]
    for p in precursors:
        for (kind, number, charge, loss, level), (mz, _) in zip(p.ions, p.peaks(), strict=True):
            start = [spell(p, dialect), round(p.mz, 6), p.charge, p.rt, p.protein, p.decoy]
            rows.append([*start, round(mz, 5), level, kind, number, charge, loss or "noloss"])
    return [[cell for cell, name in zip(row, header, strict=True) if name != "-"] for row in rows]


def write_rows(path, rows, delimiter="\t"):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return path


def write_table(path, precursors, dialect="carafe"):
    return write_rows(path, table_rows(precursors, dialect), "," if dialect == "skyline" else "\t")


def write_parquet(path, precursors):
    header, *rows = table_rows(precursors, "diann_parquet")
    columns = [pa.array(column) for column in zip(*rows, strict=True)]
    columns = [column.cast(pa.float32()) if column.type == pa.float64() else column for column in columns]
    pyarrow.parquet.write_table(pa.table(columns, header), path, row_group_size=100)
    return path


def sql(path, *statements):
    """Each a script, or a statement with its values. Gives the rows of the last."""
    with closing(sqlite3.connect(path)) as database, database:
        for statement in statements:
            cursor = database.executescript(statement) if isinstance(statement, str) else database.execute(*statement)
        return cursor.fetchall()


def write_blib(path, precursors, peaks=Precursor.peaks):
    statements = [
        """CREATE TABLE RefSpectra (id, peptideModSeq, precursorCharge, precursorMZ, retentionTime, numPeaks);
        CREATE TABLE RefSpectraPeaks (RefSpectraID, peakMZ, peakIntensity);
        CREATE TABLE Modifications (RefSpectraID, position, mass);
        CREATE TABLE Proteins (id, accession); CREATE TABLE RefSpectraProteins (RefSpectraId, ProteinId);"""
    ]
    for row, p in enumerate(precursors, 1):
        mz, level = zip(*sorted(peaks(p)), strict=True)
        raw = np.array(mz, "<f8").tobytes(), (np.array(level) * 1024).astype("<f4").tobytes()
        blobs = [min(blob, zlib.compress(blob), key=len) for blob in raw]
        text = p.modified if "(" in p.text else p.text
        statements += [
            ("INSERT INTO RefSpectra VALUES (?, ?, ?, ?, ?, ?)", (row, text, p.charge, p.mz, p.rt, len(mz))),
            ("INSERT INTO RefSpectraPeaks VALUES (?, ?, ?)", (row, *blobs)),
            ("INSERT INTO Proteins VALUES (?, ?)", (row, p.protein)),
            ("INSERT INTO RefSpectraProteins VALUES (?, ?)", (row, row)),
        ]
    sql(path, *statements)
    return path


def write_dlib(path, precursors):
    statements = [
        """CREATE TABLE entries (PeptideModSeq, PeptideSeq, PrecursorCharge, PrecursorMz, RTInSeconds,
        MassEncodedLength, MassArray, IntensityArray);
        CREATE TABLE peptidetoprotein (PeptideSeq, isDecoy, ProteinAccession);"""
    ]
    for p in precursors:
        mz, level = zip(*sorted(p.peaks()), strict=True)
        blobs = zlib.compress(np.array(mz, ">f8").tobytes()), zlib.compress(np.array(level, ">f4").tobytes())
        entry = (p.modified, p.sequence, p.charge, p.mz, p.rt, 8 * len(mz), *blobs)
        statements += [
            ("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entry),
            ("INSERT INTO peptidetoprotein VALUES (?, ?, ?)", (p.sequence, p.decoy, p.protein)),
        ]
    sql(path, *statements)
    return path


@dataclass(frozen=True, kw_only=True)
class WholeLibrary(AssayTable):
    target: np.ndarray  # a decoy's target; its own entry for a target or an unpaired decoy
    family: np.ndarray
    content_hash: str


def load(path, threads=1, **settings):
    """Every entry of a library, each decoy with its own fragments."""
    catalogue, assays = open_library(path, LibrarySettings(**settings), threads)
    entries = np.arange(len(catalogue))
    fragments, peptides = assays.fragments(entries), catalogue.peptides_of(entries)
    if not assays.has_own_decoys:
        gain = peptides.ladder - catalogue.peptides_of(catalogue.target).ladder
        fragments["mz"] = moved_mz(fragments, peptides.offsets, gain)
    table = assay_table(catalogue, entries, fragments, assays.rt, assays.mobility)
    pairing = {"target": catalogue.target, "family": catalogue.family, "content_hash": catalogue.content_hash}
    return WholeLibrary(**vars(table) | pairing)


def targets(library):
    return library.modified_sequence.filter(pa.array(~library.is_decoy)).to_pylist()


def decoy_of(library):
    """Each target's decoy, as modified sequences."""
    texts = library.modified_sequence.to_pylist()
    return {texts[library.target[entry]]: texts[entry] for entry in np.flatnonzero(library.is_decoy)}


def ions_of(library, entry):
    """Type, number, charge and loss of each fragment."""
    return [
        (
            chr(library.fragment_type[entry, place]),
            int(library.fragment_number[entry, place]),
            int(library.fragment_charge[entry, place]),
            library.loss_names[library.fragment_loss[entry, place]],
        )
        for place in np.flatnonzero(library.fragment_mz[entry])
    ]
