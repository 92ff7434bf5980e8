"""Two tables that a blib has only if its search had sites or labels. The peptide plot reads them; Skyline does not."""

import sqlite3
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from osprey_gpu.output.blib_schema import insert
from osprey_gpu.results.tables import Results

# Every residue that could carry one of a precursor's variable modifications, from 1, and whether it does.
_SITES = """CREATE TABLE OspreySites (
    RefSpectraID INTEGER, Position INTEGER, Modification TEXT, IsModified INTEGER)"""
# The precursors that have one value of Partners are the channels of one peptide and charge.
_CHANNELS = "CREATE TABLE OspreyChannels (RefSpectraID INTEGER, Channel TEXT, Partners INTEGER)"


@dataclass(frozen=True)
class StoredSite:
    position: int
    modification: str
    is_modified: bool


def write_forms(db: sqlite3.Connection, results: Results) -> None:
    if results.sites:
        sites = results.sites.take(results.precursors.entry)
        row, site = np.nonzero(sites.kind)
        db.execute(_SITES)
        insert(
            db,
            "OspreySites",
            RefSpectraID=row + 1,
            Position=sites.place[row, site].astype(np.int32) + 1,
            Modification=pa.array(sites.names).take(sites.kind[row, site]),
            IsModified=sites.is_written[row, site].astype(np.int32),
        )
    if results.channels:
        channels = results.channels.take(results.precursors.entry)
        row = np.flatnonzero(channels.channel >= 0)
        db.execute(_CHANNELS)
        names = pa.array(channels.names).take(channels.channel[row])
        insert(db, "OspreyChannels", RefSpectraID=row + 1, Channel=names, Partners=channels.partners[row])


def read_sites(db: sqlite3.Connection, spectrum: int) -> tuple[StoredSite, ...]:
    query = "SELECT Position, Modification, IsModified FROM OspreySites WHERE RefSpectraID = ?"
    return tuple(StoredSite(*row) for row in db.execute(query, [spectrum])) if _has(db, "OspreySites") else ()


def read_partners(db: sqlite3.Connection, spectrum: int) -> dict[int, str]:
    """The channel of the precursor and of each of its partners, by RefSpectra.id."""
    query = """SELECT RefSpectraID, Channel FROM OspreyChannels
        WHERE Partners = (SELECT Partners FROM OspreyChannels WHERE RefSpectraID = ?)"""
    return dict(db.execute(query, [spectrum])) if _has(db, "OspreyChannels") else {}


def decides_a_site(sites: tuple[StoredSite, ...], held: range) -> bool:
    """Whether a fragment that holds these positions would weigh otherwise if a modification moved to a free site."""
    taken = {site.position for site in sites if site.is_modified}
    return any(
        own.is_modified
        and other.position not in taken
        and other.modification == own.modification
        and (own.position in held) != (other.position in held)
        for own in sites
        for other in sites
    )


def _has(db: sqlite3.Connection, table: str) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchone() is not None
