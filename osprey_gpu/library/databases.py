"""Libraries in SQLite: BiblioSpec's .blib, and EncyclopeDIA's .elib and .dlib."""

import re
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from osprey_gpu.errors import InputError
from osprey_gpu.library.contents import Part, Peaks, Source, Spectra, positive_or_zero
from osprey_gpu.library.tables import MAX_CHARGE, MAX_MZ

MAX_PEAKS = 1_000_000
KEPT_PEAKS = 100  # the most intense of a spectrum, among which its best fragments are looked for
_PART_SPECTRA = 8192
_ROUNDED = re.compile(r"\[[+-]?\d+(\.\d{0,2})?\]")


class _Spectrum(NamedTuple):
    row: int
    text: str
    charge: int
    precursor_mz: float | None
    rt: float | None
    mobility: float | None
    cross_section: float | None
    proteins: str
    is_decoy: bool
    mz: np.ndarray
    intensity: np.ndarray


def read_database(path: Path) -> tuple[Source, Iterator[Part]]:
    with closing(_connect(path)) as database:
        is_blib, is_elib = _columns(database, "RefSpectra"), _columns(database, "entries")
    if not (is_blib or is_elib):
        raise InputError(
            path,
            "is an SQLite database, but neither a BiblioSpec nor an EncyclopeDIA library "
            "(OpenMS's TargetedFileConverter turns a .pqp into a table)",
        )
    name, row_name = ("BiblioSpec", "spectrum") if is_blib else ("EncyclopeDIA", "entry")
    source = Source(path, name, row_name, is_measured=True)
    return source, _parts(source, "RefSpectra" if is_blib else "entries")


def _connect(path: Path) -> sqlite3.Connection:
    # Immutable: no lock or journal file is made, so a read-only folder will do.
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)


def _columns(database: sqlite3.Connection, table: str) -> set[str]:
    """In small letters; none unless it is a real table, since a view could compute without end."""
    query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND lower(name) = lower(?)"
    if not database.execute(query, (table,)).fetchone():
        return set()
    return {name.lower() for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", (table,))}


def _parts(source: Source, table: str) -> Iterator[Part]:
    with closing(_connect(source.path)) as database:
        (total,) = database.execute(f"SELECT count(*) FROM {table}").fetchone()
        spectra = _blib_spectra(database) if table == "RefSpectra" else _elib_spectra(database)
        for done in range(0, max(total, 1), _PART_SPECTRA):
            try:
                yield _part(source, islice(spectra, _PART_SPECTRA), min((done + _PART_SPECTRA) / max(total, 1), 1))
            except (TypeError, ValueError, OverflowError) as error:  # SQLite lets any cell hold any type
                raise InputError(source.path, f"is damaged: {error}") from None


def _part(source: Source, spectra: Iterable[_Spectrum], share_read: float) -> Part:
    kept, peaks_read = [], 0
    for spectrum in spectra:
        peaks_read += len(spectrum.mz)
        if len(spectrum.mz) > KEPT_PEAKS:
            best = np.argsort(-spectrum.intensity, kind="stable")[:KEPT_PEAKS]
            spectrum = spectrum._replace(mz=spectrum.mz[best], intensity=spectrum.intensity[best])
        kept.append(spectrum)
    row, text, charge, precursor_mz, rt, mobility, cross_section, proteins, is_decoy, mz, intensity = (
        zip(*kept, strict=True) if kept else [()] * len(_Spectrum._fields)
    )
    peak_count = np.array([len(peaks) for peaks in mz], np.int32)
    all_mz, all_intensity = np.concatenate([[], *mz]), np.concatenate([np.zeros(0, np.float32), *intensity])
    is_number = (np.abs(all_mz) < MAX_MZ) & np.isfinite(all_intensity)
    if not is_number.all():
        place = source.locate(np.repeat(row, peak_count)[np.argmin(is_number)])
        raise InputError(source.path, f"{place}: a peak's m/z or intensity is out of range")
    labels = (np.zeros(len(all_mz), np.uint8) for _ in range(4))
    peaks = Peaks(all_mz.astype(np.float32), all_intensity, *labels)
    table = Spectra(
        text=pa.array(text, pa.string()).fill_null(""),
        proteins=pa.array(proteins, pa.string()),
        genes=pa.repeat("", len(row)),
        charge=np.clip(np.array(charge, np.int64), -1, MAX_CHARGE).astype(np.int8),
        precursor_mz=_within(np.array(precursor_mz, float), 1, MAX_MZ),
        rt=_within(np.array(rt, float), -1e9, 1e9).astype(np.float32),
        mobility=positive_or_zero(np.array(mobility, float)),
        cross_section=positive_or_zero(np.array(cross_section, float)),
        is_decoy=np.array(is_decoy, bool),
        row=np.array(row, np.int64),
        peak_count=peak_count,
        strength=peaks.strengths(peak_count),
    )
    return Part(table, peaks, peaks_read, share_read)


def _within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.where((values >= low) & (values <= high), values, np.nan)


def _unpack(blob: bytes, count: int, dtype: str, place: str, may_be_raw: bool = False) -> np.ndarray:
    if not 0 <= count <= MAX_PEAKS:
        raise ValueError(f"{place} claims {count:,} peaks; the limit is {MAX_PEAKS:,}")
    size = count * int(dtype[-1])
    if not (may_be_raw and len(blob) == size):
        try:
            blob = zlib.decompressobj().decompress(blob, size + 1)
        except zlib.error as error:
            raise ValueError(f"the peaks of {place} cannot be unpacked ({error})") from None
    if len(blob) != size:
        raise ValueError(f"{place} does not hold the {count:,} peaks that it claims")
    return np.frombuffer(blob, dtype)


def _lists(rows: Iterable[tuple]) -> dict[object, str]:
    """The second values of each first value, joined by ';'."""
    lists = defaultdict(list)
    for key, value in rows:
        if value is not None:
            lists[key].append(str(value))
    return {key: ";".join(values) for key, values in lists.items()}


def _blib_spectra(database: sqlite3.Connection) -> Iterator[_Spectrum]:
    def rows(needs: dict[str, str], query: str) -> Iterable[tuple]:
        """Tables and columns came with later schemas."""
        return database.execute(query) if all(needs[table] in _columns(database, table) for table in needs) else ()

    if not _columns(database, "RefSpectraPeaks"):
        raise ValueError("it has no table RefSpectraPeaks")
    proteins = _lists(
        rows(
            {"Proteins": "accession", "RefSpectraProteins": "proteinid"},
            "SELECT RefSpectraId, accession FROM RefSpectraProteins JOIN Proteins ON Proteins.id = ProteinId",
        )
    )
    run_rt = "SELECT RefSpectraID, avg(retentionTime) FROM RetentionTimes GROUP BY 1"
    mean_rt = dict(rows({"RetentionTimes": "retentiontime"}, run_rt))
    decoys = dict(rows({"DecoyPairs": "isdecoy"}, "SELECT RefSpectraID, IsDecoy FROM DecoyPairs"))
    shifts: dict[int, dict[int, float]] = defaultdict(dict)
    by_site = "SELECT RefSpectraID, position, total(mass) FROM Modifications GROUP BY 1, 2"
    for row, position, mass in rows({"Modifications": "mass"}, by_site):
        shifts[row][position] = mass

    columns = _columns(database, "RefSpectra")
    own_rt = "retentionTime" if "retentiontime" in columns else "NULL"
    for row, text, charge, precursor_mz, rt, mobility, cross_section, count, mz, intensity in database.execute(
        f"SELECT s.id, peptideModSeq, precursorCharge, precursorMZ, {own_rt}, {_blib_mobility(columns)}, numPeaks, "
        "peakMZ, peakIntensity FROM RefSpectra s LEFT JOIN RefSpectraPeaks ON RefSpectraID = s.id"
    ):
        count, place = 0 if mz is None else count, f"spectrum {row}"
        yield _Spectrum(
            row,
            _with_precise_masses(text, shifts[row]) if row in shifts and _ROUNDED.search(text or "") else text,
            charge or 0,
            precursor_mz,
            rt or mean_rt.get(row) or rt,
            mobility,
            cross_section,
            proteins.get(row, ""),
            bool(decoys.get(row)),
            _unpack(mz or b"", count, "<f8", place, may_be_raw=True),
            _unpack(intensity or b"", count, "<f4", place, may_be_raw=True),
        )


def _blib_mobility(columns: set[str]) -> str:
    """SQL for 1/K0 and the cross section. Type 2 means 1/K0, but beside ionMobilityValue a cross section."""
    of_type_2 = "CASE ionMobilityType WHEN 2 THEN {} + 0.0 END".format
    if {"ionmobilityvalue", "ionmobilitytype"} <= columns:
        return f"NULL, {of_type_2('ionMobilityValue')}"
    mobility = of_type_2("ionMobility") if {"ionmobility", "ionmobilitytype"} <= columns else "NULL"
    return f"{mobility}, {'collisionalCrossSectionSqA + 0.0' if 'collisionalcrosssectionsqa' in columns else 'NULL'}"


def _with_precise_masses(text: str, shifts: dict[int, float]) -> str:
    """Take a mass from the Modifications table where it has more digits and agrees; its positions can be wrong."""

    def precise(bracket: re.Match[str]) -> str:
        position = len(re.sub(r"\[.*?\]", "", text[: bracket.start()]))
        rounded, decimals = float(bracket[0][1:-1]), len((bracket[1] or ".")[1:])
        mass = shifts.get(position, rounded)
        agrees = abs(mass - rounded) <= 0.5001 * 10.0**-decimals
        return f"[{mass:+.6f}]" if agrees and abs(mass - round(mass, 2)) > 1e-6 else bracket[0]

    return _ROUNDED.sub(precise, text)


def _elib_spectra(database: sqlite3.Connection) -> Iterator[_Spectrum]:
    targets: dict[object, str] = {}
    decoys: dict[object, str] = {}
    if columns := _columns(database, "peptidetoprotein"):
        is_decoy = "coalesce(isDecoy, 0) IN (1, 'true')" if "isdecoy" in columns else "0"
        query = f"SELECT PeptideSeq, ProteinAccession FROM peptidetoprotein WHERE ({is_decoy}) = ?"
        targets, decoys = (_lists(database.execute(query, (flag,))) for flag in (0, 1))
    own_mobility = "IonMobility + 0.0" if "ionmobility" in _columns(database, "entries") else "NULL"
    for row, text, residues, charge, precursor_mz, rt, mobility, mz_bytes, mz, intensity in database.execute(
        f"SELECT rowid, PeptideModSeq, PeptideSeq, PrecursorCharge, PrecursorMz, RTInSeconds, {own_mobility}, "
        "MassEncodedLength, MassArray, IntensityArray FROM entries"
    ):
        yield _Spectrum(
            row,
            text,
            charge or 0,
            precursor_mz,
            rt,
            mobility,
            None,
            targets.get(residues) or decoys.get(residues, ""),
            residues in decoys and residues not in targets,
            _unpack(mz, mz_bytes // 8, ">f8", f"entry {row}"),
            _unpack(intensity, mz_bytes // 8, ">f4", f"entry {row}"),
        )
