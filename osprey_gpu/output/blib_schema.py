"""The tables of a BiblioSpec library (schema 11) and Osprey's extensions to it, and how rows get in.

Skyline reads with typed getters, so the declared types matter. Defaults fill what a search does not measure:
some versions of Skyline fail on a NULL.
"""

import sqlite3
from functools import lru_cache

import numpy as np
import pyarrow as pa

SCHEMA_VERSION = 11
EXTENSION_VERSION = 1  # of what this package keeps in OspreyMetadata
CALIBRATION_KEY = "calibration:"  # in OspreyMetadata, followed by the run's SpectrumSourceFiles.id
GENERIC_Q_VALUE = 19
DIA_WORKFLOW = 1
MAX_VARIABLES = 999  # in one statement, in every build of SQLite

_MOBILITY = """
    ionMobility REAL DEFAULT 0, collisionalCrossSectionSqA REAL DEFAULT 0, ionMobilityHighEnergyOffset REAL DEFAULT 0,
    ionMobilityType TINYINT DEFAULT 0"""

TABLES = f"""
CREATE TABLE LibInfo (libLSID TEXT, createTime TEXT, numSpecs INTEGER, majorVersion INTEGER, minorVersion INTEGER);
CREATE TABLE RefSpectra (
    id INTEGER PRIMARY KEY, peptideSeq VARCHAR(150), precursorMZ REAL, precursorCharge INTEGER,
    peptideModSeq VARCHAR(200), prevAA CHAR(1) DEFAULT '-', nextAA CHAR(1) DEFAULT '-', copies INTEGER,
    numPeaks INTEGER, {_MOBILITY},
    retentionTime REAL, startTime REAL, endTime REAL, totalIonCurrent REAL,
    moleculeName VARCHAR(128) DEFAULT '', chemicalFormula VARCHAR(128) DEFAULT '',
    precursorAdduct VARCHAR(128) DEFAULT '', inchiKey VARCHAR(128) DEFAULT '', otherKeys VARCHAR(128) DEFAULT '',
    fileID INTEGER, SpecIDinFile VARCHAR(256) DEFAULT '', score REAL, scoreType TINYINT DEFAULT {GENERIC_Q_VALUE});
CREATE TABLE RefSpectraPeaks (RefSpectraID INTEGER, peakMZ BLOB, peakIntensity BLOB);
CREATE TABLE RefSpectraPeakAnnotations (
    id INTEGER PRIMARY KEY, RefSpectraID INTEGER, peakIndex INTEGER, name VARCHAR(256), formula VARCHAR(256),
    inchiKey VARCHAR(256), otherKeys VARCHAR(256), charge INTEGER, adduct VARCHAR(256), comment VARCHAR(256),
    mzTheoretical REAL, mzObserved REAL);
CREATE TABLE RetentionTimes (
    RefSpectraID INTEGER, RedundantRefSpectraID INTEGER DEFAULT 0, SpectrumSourceID INTEGER, {_MOBILITY},
    retentionTime REAL, startTime REAL, endTime REAL, score REAL, bestSpectrum INTEGER);
CREATE TABLE SpectrumSourceFiles (
    id INTEGER PRIMARY KEY, fileName VARCHAR(512), idFileName VARCHAR(512), cutoffScore REAL, workflowType TINYINT);
CREATE TABLE Modifications (id INTEGER PRIMARY KEY, RefSpectraID INTEGER, position INTEGER, mass REAL);
CREATE TABLE Proteins (id INTEGER PRIMARY KEY, accession VARCHAR(200));
CREATE TABLE RefSpectraProteins (RefSpectraId INTEGER, ProteinId INTEGER);
CREATE TABLE ScoreTypes (id INTEGER PRIMARY KEY, scoreType VARCHAR(128), probabilityType VARCHAR(128));
CREATE TABLE IonMobilityTypes (id INTEGER PRIMARY KEY, ionMobilityType VARCHAR(128));

CREATE TABLE OspreyPeakBoundaries (
    id INTEGER PRIMARY KEY, RefSpectraID INTEGER, FileName TEXT, StartRT REAL, EndRT REAL, ApexRT REAL,
    ApexIntensity REAL, IntegratedArea REAL);
CREATE TABLE OspreyRunScores (
    id INTEGER PRIMARY KEY, RefSpectraID INTEGER, FileName TEXT, RunQValue REAL, DiscriminantScore REAL,
    PosteriorErrorProb REAL);
CREATE TABLE OspreyExperimentScores (
    id INTEGER PRIMARY KEY, RefSpectraID INTEGER, ExperimentQValue REAL, NRunsDetected INTEGER, NRunsSearched INTEGER);
CREATE TABLE OspreyCoefficients (
    id INTEGER PRIMARY KEY, RefSpectraID INTEGER, FileName TEXT, ScanNumber INTEGER, RT REAL, Coefficient REAL);
CREATE TABLE OspreyMetadata (Key TEXT PRIMARY KEY, Value TEXT);
"""

INDEXES = (
    "CREATE INDEX idxRefIdPeaks ON RefSpectraPeaks (RefSpectraID)",
    "CREATE INDEX idxRefIdRetentionTimes ON RetentionTimes (RefSpectraID)",
    "CREATE INDEX idxRefIdModifications ON Modifications (RefSpectraID)",
)

ION_MOBILITY_TYPES = ("none", "driftTime(msec)", "inverseK0(Vsec/cm^2)", "compensation(V)")
INVERSE_K0 = 2  # places in that list
COMPENSATION_VOLTS = 3

_NONE = "NOT_A_PROBABILITY_VALUE"
_RIGHT = "PROBABILITY_THAT_IDENTIFICATION_IS_CORRECT"
_WRONG = "PROBABILITY_THAT_IDENTIFICATION_IS_INCORRECT"
SCORE_TYPES = (  # BiblioSpec's standard list, by id
    ("UNKNOWN", _NONE),
    ("PERCOLATOR QVALUE", _WRONG),
    ("PEPTIDE PROPHET SOMETHING", _RIGHT),
    ("SPECTRUM MILL", _NONE),
    ("IDPICKER FDR", _WRONG),
    ("MASCOT IONS SCORE", _WRONG),
    ("TANDEM EXPECTATION VALUE", _WRONG),
    ("PROTEIN PILOT CONFIDENCE", _RIGHT),
    ("SCAFFOLD SOMETHING", _RIGHT),
    ("WATERS MSE PEPTIDE SCORE", _NONE),
    ("OMSSA EXPECTATION SCORE", _WRONG),
    ("PROTEIN PROSPECTOR EXPECTATION SCORE", _WRONG),
    ("SEQUEST XCORR", _WRONG),
    ("MAXQUANT SCORE", _WRONG),
    ("MORPHEUS SCORE", _WRONG),
    ("MSGF+ SCORE", _WRONG),
    ("PEAKS CONFIDENCE SCORE", _WRONG),
    ("BYONIC SCORE", _WRONG),
    ("PEPTIDE SHAKER CONFIDENCE", _RIGHT),
    ("GENERIC Q-VALUE", _WRONG),
    ("HARDKLOR IDOTP", _RIGHT),
)


def insert(db: sqlite3.Connection, table: str, **columns: np.ndarray | pa.Array | list) -> None:
    """Many rows to a statement, which is much faster than a statement for each."""
    width, rows = len(columns), len(next(iter(columns.values())))
    step = MAX_VARIABLES // width
    sliceable = [
        column.to_numpy(zero_copy_only=False) if isinstance(column, pa.Array) else column for column in columns.values()
    ]
    # Numbers become Python objects one statement at a time, so they stay in the processor's cache.
    for start in range(0, rows, step):
        count = min(step, rows - start)
        values: list[object] = [None] * (count * width)
        for place, column in enumerate(sliceable):
            part = column[start : start + count]
            values[place::width] = part if isinstance(part, list) else part.tolist()
        db.execute(_statement(table, tuple(columns), count), values)


@lru_cache(maxsize=16)
def _statement(table: str, columns: tuple[str, ...], rows: int) -> str:
    marks = ",".join([f"({','.join('?' * len(columns))})"] * rows)
    # OR FAIL spares SQLite the undo log that it keeps for a statement of many rows.
    return f"INSERT OR FAIL INTO {table} ({','.join(columns)}) VALUES {marks}"
