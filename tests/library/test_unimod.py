"""All of Unimod, behind the common modifications."""

import subprocess
import sys

import pytest

from osprey_gpu.chemistry import unimod
from osprey_gpu.chemistry.modifications import KNOWN, read_shift, unimod_id


def test_every_entry_is_found_by_accession_and_by_name():
    assert len(unimod.entries()) > 1500
    for entry in unimod.entries():
        assert read_shift(f"UniMod:{entry.unimod}", "").mass == pytest.approx(entry.mass, abs=1e-6), entry
        assert read_shift(entry.name, "").mass == pytest.approx(entry.mass, abs=1e-6), entry


def test_the_common_modifications_have_unimods_masses():
    for known in KNOWN:
        assert unimod.by_name()[f"unimod:{known.unimod}"].mass == pytest.approx(known.mass, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "mass"),
    [
        ("Hex(1)HexNAc(1) (ST)", 365.132196),
        ("unimod 275", 28.990164),
        ("Nitrosyl@C", 28.990164),
        ("SILAC", None),
        ("Oxidation[M]", 15.994915),
        ("Formula:C2H2O", 42.010565),
        ("Formula:[13C6]C-6[15N2]N-2", 8.014199),
        ("+C2+H3+N+O", 57.021464),
        ("-H2-O", -18.010565),
        ("INFO:unsure|Phospho|+80", 79.966331),
        ("U:+15.9949", 15.9949),
        ("+229.2", 229.2),
        ("Mystery", None),
        ("Formula:Xx2", None),
        ("UniMod:99999", None),
    ],
)
def test_names_accessions_formulas_and_numbers_give_a_mass(text, mass):
    shift = read_shift(text, "")
    assert (shift and shift.mass) == pytest.approx(mass, abs=1e-6)


@pytest.mark.parametrize(
    ("site", "mass", "accession"),
    [
        ("M", 15.99491, 35),
        ("n", 42.01056, 1),
        ("S", 42.01056, 1),
        ("K", 42.04695, 37),
        ("Y", 79.95682, 40),
        ("C", 28.99016, 275),
        ("K", 114.03169, 1848),
        ("K", 114.037, None),
        ("G", 79.96633, None),
    ],
)
def test_a_site_and_a_mass_give_the_accession(site, mass, accession):
    assert unimod_id(site, mass) == accession


def test_a_rounded_mass_is_made_precise_by_common_modifications_alone():
    assert read_shift("+80", "S").mass == 79.966331
    assert (read_shift("+29.0", "C").mass, read_shift("+29.0", "C").slack) == (29.0, 0.05)


def test_common_modifications_do_not_open_unimod():
    script = """
from osprey_gpu.chemistry import modifications, unimod
unimod._tables = None
assert all(modifications.read_shift(text, "M") for text in ("UniMod:35", "Oxidation (M)", "+16"))
assert modifications.unimod_id("M", 15.99491) == 35
"""
    subprocess.run([sys.executable, "-c", script], check=True)
