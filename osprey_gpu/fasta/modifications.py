"""Which modification goes where, from text such as `Phospho@STY` or `Acetyl (Protein N-term)`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from osprey_gpu.chemistry.masses import RESIDUE_MASS
from osprey_gpu.chemistry.modifications import find_modification, read_shift

ALL_RESIDUES = "".join(chr(letter) for letter in RESIDUE_MASS.nonzero()[0])
MAX_RULES = 50
_MAX_CHARACTERS = 300

_EXAMPLES = "as in Oxidation@M, UniMod:21@STY, +42.010565@Protein-N-term or Gln->pyro-Glu@N-term:Q"
_NAME_AND_SITES = (
    re.compile(r"([^@]+)@([^@]+)"),
    re.compile(r"([^@]+?) ?\(([A-Za-z][A-Za-z -]*)\)"),  # MaxQuant, Mascot and Spectronaut
    re.compile(r"[^,]+, *([+-]?[\d.]+) *, *([A-Za-z*]+)"),  # DIA-NN: UniMod:35,15.994915,M
)
_TERMINUS = re.compile(r"(?:(protein)|any|peptide)?[ _-]?([nc])[ _-]?term(?:inus|inal)?", re.IGNORECASE)
_DIANN_TERMINUS = re.compile(r"(\*?)([nc])")


class Rule(NamedTuple):
    terminus: str  # 'n' or 'c'; '' for a side chain
    residues: str  # that carry it, or that must stand at the terminus
    only_of_protein: bool  # the terminus must be a protein's
    mass: float
    is_label: bool  # of heavy isotopes, which leave the site free for another modification


def read_rules(texts: Iterable[str]) -> tuple[Rule, ...]:
    """In an order of their own. Raises ValueError with what was expected."""
    rules = tuple(sorted({rule for text in texts for rule in _read(text.strip())}))
    if len(rules) > MAX_RULES:
        raise ValueError(f"expected at most {MAX_RULES} modifications")
    return rules


def check_fixed(rules: tuple[Rule, ...]) -> None:
    mass_at: dict[tuple[str, str], float] = {}
    for rule in rules:
        if rule.only_of_protein:
            raise ValueError(
                "a modification of a protein's terminus must be variable, as other proteins share peptides"
            )
        for residue in rule.residues:
            if mass_at.setdefault((rule.terminus, residue), rule.mass) != rule.mass:
                site = f"the {rule.terminus.upper()}-terminus" if rule.terminus else residue
                raise ValueError(f"two fixed modifications are on {site}; give the sum of their masses as one")


def _read(text: str) -> list[Rule]:
    parts = next(filter(None, (pattern.fullmatch(text[:_MAX_CHARACTERS]) for pattern in _NAME_AND_SITES)), None)
    if parts is None or len(text) > _MAX_CHARACTERS:
        raise ValueError(f"expected one modification and its sites, {_EXAMPLES}")
    name = parts[1].strip()
    return [
        Rule(terminus, residues, only_of_protein, _mass(name, terminus or residues), _is_label(name))
        for terminus, residues, only_of_protein in _sites(parts[2].strip())
    ]


def _sites(text: str) -> list[tuple[str, str, bool]]:
    if terminus := _TERMINUS.search(text):
        residues = _residues(_TERMINUS.sub("", text, count=1).strip(" :^"))
        return [(terminus[2].lower(), residues or ALL_RESIDUES, bool(terminus[1]))]
    sites = [(end, ALL_RESIDUES, bool(star)) for star, end in _DIANN_TERMINUS.findall(text)]
    if text == "c":  # rather a cysteine typed small than DIA-NN's C-terminus
        raise ValueError("expected C for cysteine, or C-term")
    residues = _residues(_DIANN_TERMINUS.sub("", text))
    if not sites and not residues:
        raise ValueError(f"expected a modification and its sites, {_EXAMPLES}")
    return sites + [("", residues, False)] * bool(residues)


def _residues(text: str) -> str:
    residues = set(text) - set(" ,")
    if not residues <= set(ALL_RESIDUES):
        raise ValueError(f"expected residues in capital letters or a terminus, {_EXAMPLES}")
    return "".join(sorted(residues))


def _is_label(name: str) -> bool:
    known = find_modification(name)
    return known is not None and known.names.startswith("Label:")


def _mass(name: str, sites: str) -> float:
    is_unsigned_number = re.fullmatch(r"\d+([.,]\d+)?", name)
    shift = read_shift(f"+{name}" if is_unsigned_number else name, sites)
    if shift is None:
        raise ValueError(f"'{name}' is no name or accession of Unimod; give its mass instead, as in +79.96633@STY")
    if shift.slack or shift.mass == 0:
        raise ValueError(f"expected a mass other than 0 with at least three decimals, not {name}")
    return shift.mass
