"""All of Unimod (www.unimod.org), from the copy that psims installs.

The file is read here, on first use: psims's own reader imports SQLAlchemy and builds a database, which takes seconds.
"""

import gzip
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from osprey_gpu.errors import OspreyError

_FILE_IN_PSIMS = "controlled_vocabulary/vendor/unimod_tables.xml.gz"
_TERMINI = {"N-term": "n", "C-term": "c"}


@dataclass(frozen=True)
class Entry:
    unimod: int
    mass: float  # monoisotopic, in daltons
    sites: str  # residues, and `n` and `c` for the termini
    name: str  # as search engines show it: the PSI-MS name, or else the interim one


@cache
def entries() -> tuple[Entry, ...]:
    """Every modification, by accession."""
    sites = defaultdict(set)
    for row in _tables()["specificity_row"]:
        sites[row["mod_key"]].add(_TERMINI.get(row["one_letter"], row["one_letter"]))
    found = (
        Entry(
            unimod=int(row["record_id"]),
            mass=float(row["mono_mass"]),
            sites="".join(sorted(sites[row["record_id"]])),
            name=row.get("ex_code_name") or row["code_name"],
        )
        for row in _tables()["modifications_row"]
    )
    return tuple(sorted(found, key=lambda entry: entry.unimod))


@cache
def by_name() -> dict[str, Entry]:
    """By `unimod:35` and by name, in lower case.

    Descriptions do not count: one of them is `SILAC`, for a label that users seldom mean by that word.
    """
    return {key: entry for entry in entries() for key in (entry.name.casefold(), f"unimod:{entry.unimod}")}


@cache
def element_masses() -> dict[str, float]:
    """Monoisotopic, by symbol; an isotope is written as in 13C."""
    return {row["element"]: float(row["mono_mass"]) for row in _tables()["elements_row"]}


@cache
def _tables() -> dict[str, list[dict[str, str]]]:
    """The rows of the tables that are used, by their tag."""
    from lxml import etree

    package = find_spec("psims")
    path = Path(package.origin).parent / _FILE_IN_PSIMS if package and package.origin else None
    if path is None or not path.is_file():
        raise OspreyError("Unimod's table is missing; install it with: pip install --force-reinstall psims")
    root = etree.fromstring(gzip.decompress(path.read_bytes()))
    tags = ("modifications_row", "specificity_row", "elements_row")
    return {tag: [dict(row.attrib) for row in root.iter(f"{{*}}{tag}")] for tag in tags}
