"""What the text in a sequence's brackets weighs. Unimod is opened only for a modification that is not common."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from osprey_gpu.chemistry import unimod
from osprey_gpu.chemistry.common_modifications import CARBAMIDOMETHYL as CARBAMIDOMETHYL
from osprey_gpu.chemistry.common_modifications import KNOWN, Modification
from osprey_gpu.chemistry.masses import RESIDUE_MASS, formula_mass

MAX_SHIFT_DA = 10_000
SAME_MASS_DA = 0.002
_PRECISE_DECIMALS = 3
_FORMULA_DECIMALS = 6  # as Unimod has
_SAME_NUMBER_DA = 5e-5  # tools' tables of atomic masses differ by this much
_THIRD_DECIMAL_DA = 0.00055
_TERMINAL_GROUP = {"n": formula_mass("H"), "c": formula_mass("OH")}
_MAX_NAME_LENGTH = 300

_BY_NAME = {name.casefold(): known for known in KNOWN for name in (f"unimod:{known.unimod}", *known.names.split())}
# What follows a name in `Phospho (STY)`, `Oxidation[M]`, `Oxidation@M` and `Phospho#g1`.
_SITE_NOTE = re.compile(r" ?(\([a-z -]+\)|\[[a-z _-]+\]|[@#].*)$")
_REMARK = re.compile(r"#\w|info:", re.IGNORECASE)  # ProForma's, which weigh nothing
_PROFORMA_ATOM = r"\[(\d{1,3}[A-Z][a-z]?)(-?\d{1,4})?\]|([A-Z][a-z]?)(-?\d{1,4})?"
_SPECTRONAUT_ATOM = r"([+-])(\d{0,3}[A-Z][a-z]?)(\d{0,4})"


@dataclass(frozen=True)
class Shift:
    """One reading of a bracket's text."""

    mass: float
    slack: float = 0.0  # how far the true mass may lie from a rounded one
    is_given: bool = False  # written as a precise number, which nothing overrules
    alternative: "Shift | None" = None  # a number without a sign may also be the whole residue's mass


@cache
def read_shift(text: str, sites: str) -> Shift | None:
    """The shift that `text` stands for, on a residue or terminus (`sites`, the main one first). None if unknown."""
    text = text.strip()
    if len(text) > _MAX_NAME_LENGTH:
        return None
    if "|" in text:  # ProForma lists several descriptions of one modification
        readings = (read_shift(part, sites) for part in text.split("|") if not _REMARK.match(part))
        return next(filter(None, readings), None)
    if _REMARK.match(text):
        return Shift(0.0, is_given=True)
    if number := re.fullmatch(
        r"(?:obs:|[umrxg]:(?=[+-]))?([+-]?)(\d{1,5}(?:[.,](\d+))?)", text, re.ASCII | re.IGNORECASE
    ):
        return _read_number(float(number[1] + number[2].replace(",", ".")), number[1], len(number[3] or ""), sites)
    if modification := find_modification(text):
        return Shift(modification.mass)
    mass = _formula_mass(text)
    return None if mass is None or abs(mass) > MAX_SHIFT_DA else _sharpen(mass, _FORMULA_DECIMALS, sites)


@cache
def find_modification(text: str) -> Modification | None:
    """By name or accession, in any letter case: `Phospho (STY)`, `Oxidation@M`, `UniMod:35`."""
    name = re.sub(r"^(unimod)[ :_]*", r"\1:", text.strip().casefold()).removeprefix("u:")
    spellings = (name, _SITE_NOTE.sub("", name))
    for spelling in spellings:
        if spelling in _BY_NAME:
            return _BY_NAME[spelling]
    for spelling in spellings:
        if entry := unimod.by_name().get(spelling):
            return _BY_NAME.get(f"unimod:{entry.unimod}") or _from_unimod(entry)
    return None


@cache
def identify(site: str, mass: float, tolerance_da: float = _THIRD_DECIMAL_DA) -> Modification | None:
    """The modification of this mass that Unimod allows on a residue, or on the terminus `n` or `c`.

    Of several, a common one is taken, then the nearest, then the oldest.
    """

    def fitting(candidates: Iterable[Modification]) -> Modification | None:
        near = [known for known in candidates if abs(known.mass - mass) <= tolerance_da and site in known.sites]
        return min(near, key=lambda known: (abs(known.mass - mass), known.unimod), default=None)

    return fitting(KNOWN) or fitting(map(_from_unimod, unimod.entries()))


def unimod_id(site: str, mass: float) -> int | None:
    """The accession of `identify`'s modification."""
    modification = identify(site, mass)
    return modification.unimod if modification else None


def _from_unimod(entry: unimod.Entry) -> Modification:
    common = _BY_NAME.get(f"unimod:{entry.unimod}")
    return Modification(entry.unimod, common.mass if common else entry.mass, entry.sites, entry.name.replace(" ", "_"))


def _formula_mass(text: str) -> float | None:
    """Of ProForma's `Formula:[13C6]C-6` or Spectronaut's `+C2+H3+N+O`."""
    if text[:8].lower() == "formula:" and re.fullmatch(rf"(?:{_PROFORMA_ATOM})+", formula := text[8:].replace(" ", "")):
        atoms = [(isotope or plain, int(m or n or 1)) for isotope, m, plain, n in re.findall(_PROFORMA_ATOM, formula)]
    elif re.fullmatch(rf"(?:{_SPECTRONAUT_ATOM})+", text):
        atoms = [(element, int(sign + (n or "1"))) for sign, element, n in re.findall(_SPECTRONAUT_ATOM, text)]
    else:
        return None
    masses = unimod.element_masses()
    if any(element not in masses for element, _ in atoms):
        return None
    return round(sum(masses[element] * count for element, count in atoms), _FORMULA_DECIMALS)


def _read_number(value: float, sign: str, decimals: int, sites: str) -> Shift | None:
    if abs(value) > MAX_SHIFT_DA:
        return None
    as_shift = _sharpen(value, decimals, sites)
    if sign:
        return as_shift
    own_mass = _TERMINAL_GROUP.get(sites[0]) or RESIDUE_MASS[ord(sites[0])]
    as_total = _sharpen(value - own_mass, decimals, sites)
    first, second = as_shift, as_total
    is_shift, is_total = (_common_near(reading.mass, SAME_MASS_DA, sites) for reading in (as_shift, as_total))
    if is_total and not (is_shift and decimals):  # the Trans-Proteomic Pipeline writes whole totals, as in n[43]
        first, second = second, first
    return Shift(first.mass, first.slack, first.is_given, second)


def _sharpen(mass: float, decimals: int, sites: str) -> Shift:
    """A rounded mass becomes precise if just one modification that is common on the site rounds to it."""
    slack = max(0.5 * 10.0**-decimals, _SAME_NUMBER_DA)
    masses = _common_near(mass, slack, sites)
    if decimals >= _PRECISE_DECIMALS:
        return Shift(masses.pop() if len(masses) == 1 else mass, is_given=True)
    return Shift(masses.pop()) if len(masses) == 1 else Shift(mass, slack)


def _common_near(mass: float, tolerance: float, sites: str) -> set[float]:
    return {known.mass for known in KNOWN if abs(known.mass - mass) <= tolerance and set(sites) & set(known.sites)}


@cache
def terminal_part(mass: float, residue: str, terminus: str) -> float:
    """How much of the shift on a first or last residue belongs to the terminus; a blib adds the two."""
    if _common_near(mass, SAME_MASS_DA, residue):
        return 0.0
    if _common_near(mass, SAME_MASS_DA, terminus):
        return mass
    for known in KNOWN:
        if terminus in known.sites and _common_near(mass - known.mass, SAME_MASS_DA, residue):
            return known.mass
    return 0.0
