"""The digest, against pyteomics."""

import random
import re
from collections import defaultdict

import numpy as np
import pytest
from pyteomics import mass, parser

from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.catalogue import digest_catalogue
from osprey_gpu.fasta.cleavage import cleave
from osprey_gpu.fasta.forms import Modifier
from osprey_gpu.fasta.modifications import read_rules
from osprey_gpu.fasta.proteome import read_proteome
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.fasta.size import estimate_size
from osprey_gpu.library.settings import LibrarySettings

SITES = {
    "trypsin": "[KR](?!P)",
    "trypsin/p": "[KR]",
    "lysc": "K",
    "lysn": ".(?=K)",
    "argc": "R",
    "aspn": ".(?=D)",
    "gluc": "E",
    "chymotrypsin": "[FYWL](?!P)",
}
ANY_MZ = {"min_precursor_mz": 1, "max_precursor_mz": 1e5}


def random_proteins(count, length=200, seed=1):
    """Without I, so that no two peptides are merged."""
    draw = random.Random(seed)
    return {f"P{n}": "M"[: n % 3] + "".join(draw.choices("ACDEFGHKLMNPPQRSTVWY", k=length)) for n in range(count)}


def write(path, proteins):
    path.write_text("".join(f">sp|{name}|{name}_X GN=G{name}\n{sequence}\n" for name, sequence in proteins.items()))
    return path


@pytest.fixture
def digest(tmp_path):
    def of(proteins, decoys=None, **settings):
        path = write(tmp_path / "proteins.fasta", proteins)
        return digest_catalogue([path], DigestSettings(**settings), decoys or LibrarySettings())

    return of


def targets(catalogue):
    return np.flatnonzero(~catalogue.is_decoy)


def forms(catalogue):
    return set(catalogue.modified_sequences(targets(catalogue)).to_pylist())


def pairs(catalogue):
    decoys = np.flatnonzero(catalogue.is_decoy)
    texts = (catalogue.sequences(entries).to_pylist() for entries in (catalogue.target[decoys], decoys))
    return set(zip(*texts, strict=True))


def cleaved(proteins, enzyme, missed, semi=False):
    found = defaultdict(set)
    for name, sequence in proteins.items():
        for chain in {sequence, sequence.removeprefix("M")}:
            for peptide in parser.cleave(chain, SITES[enzyme], missed, 7, None, semi=semi, regex=True):
                if len(peptide) <= 30:
                    found[peptide].add(name)
    return found


@pytest.mark.parametrize(("enzyme", "missed"), [("trypsin", 0), ("trypsin", 2), *((name, 1) for name in SITES)])
def test_peptides_and_their_proteins_are_those_of_pyteomics(digest, enzyme, missed):
    proteins = random_proteins(12)
    proteins["isoform"] = proteins["P1"][:120] + proteins["P2"][60:]
    catalogue = digest(proteins, enzyme=enzyme, missed_cleavages=missed, **ANY_MZ)
    entries = targets(catalogue)
    found = dict(zip(catalogue.sequences(entries).to_pylist(), catalogue.proteins(entries).to_pylist(), strict=True))
    assert found == {peptide: ";".join(sorted(names)) for peptide, names in cleaved(proteins, enzyme, missed).items()}
    assert catalogue.genes(entries).to_pylist() == [
        "G" + names.replace(";", ";G") for names in catalogue.proteins(entries).to_pylist()
    ]


def test_a_semi_specific_digest_is_that_of_pyteomics(digest):
    proteins = random_proteins(3)
    catalogue = digest(proteins, specificity="semi", fixed_mods=(), **ANY_MZ)
    without_a_decoy = {"PPPLPPW"}
    assert forms(catalogue) == set(cleaved(proteins, "trypsin/p", 1, semi=True)) - without_a_decoy


@pytest.mark.parametrize("settings", [{"enzyme": "unspecific"}, {"specificity": "none"}])
def test_an_unspecific_digest_holds_every_stretch(digest, settings):
    protein = random_proteins(1, 60)["P0"]
    catalogue = digest({"P": protein}, min_length=8, max_length=10, fixed_mods=(), **settings, **ANY_MZ)
    assert forms(catalogue) == {protein[start : start + n] for n in (8, 9, 10) for start in range(61 - n)}


def test_forms_and_precursors_are_those_of_pyteomics(digest):
    proteins = random_proteins(3)
    mods = {"variable_mods": ("Oxidation@M", "Phospho@ST", "Methyl@S", "Acetyl@N-term"), "max_variable_mods": 2}
    catalogue = digest(proteins, **mods)
    shifts = {"cam": 57.021464, "ox": 15.994915, "p": 79.966331, "me": 14.01565, "ac": 42.010565}
    variable = {"ox": ["M"], "p": ["S", "T"], "me": ["S"], "ac-": True}
    expected = []
    for peptide in cleaved(proteins, "trypsin/p", 1):
        for form in parser.isoforms(peptide, fixed_mods={"cam": ["C"]}, variable_mods=variable, max_mods=2):
            labels = re.findall("[a-z]+", form)
            if len(labels) - labels.count("cam") <= 2:  # pyteomics does not count the termini
                neutral = mass.fast_mass(peptide) + sum(shifts[label] for label in labels)
                expected += [(peptide, z, neutral / z + mass.nist_mass["H+"][0][0]) for z in (2, 3, 4)]
    expected = sorted(row for row in expected if 300 <= row[2] <= 1800)
    entries = targets(catalogue)
    sequences, texts = catalogue.sequences(entries).to_pylist(), catalogue.modified_sequences(entries).to_pylist()
    found = sorted(zip(sequences, catalogue.charge[entries], catalogue.precursor_mz[entries], strict=True))
    assert [row[:2] for row in found] == [row[:2] for row in expected]
    assert [row[2] for row in found] == pytest.approx([row[2] for row in expected], abs=2e-5)
    assert len(set(zip(texts, catalogue.charge[entries], strict=True))) == len(entries)
    everything = np.arange(len(catalogue))
    assert catalogue.peptides_of(everything).masses() / catalogue.charge + 1.007276 == pytest.approx(
        catalogue.precursor_mz, abs=1e-5
    )


def test_a_proteins_terminus_is_modified_with_and_without_its_methionine(digest):
    settings = {"variable_mods": ("Acetyl (Protein N-term)", "Amidated@Protein-C-term"), "missed_cleavages": 0}
    found = forms(digest({"P": "MADEFGHSTKMSDEFGHWYRQDEFGHTV"}, **settings))
    assert found == {
        *("MADEFGHSTK", "M[+42.01056]ADEFGHSTK", "ADEFGHSTK", "A[+42.01056]DEFGHSTK"),
        *("MSDEFGHWYR", "QDEFGHTV", "QDEFGHTV[-0.98402]"),
    }
    assert "ADEFGHSTK" not in forms(digest({"P": "MADEFGHSTK"}, met_excision=False))


@pytest.mark.parametrize(
    ("fixed", "variable", "expected"),
    [
        ("Carbamidomethyl@C", "Nethylmaleimide@C", {"QAC[+57.02146]DEFGK", "QAC[+125.04768]DEFGK"}),
        ("Carbamidomethyl@C", "UniMod:4@C", {"QAC[+57.02146]DEFGK"}),
        ("Label:13C(6)15N(2)@K", "GG@K", {"QACDEFGK[+8.01420]", "QACDEFGK[+122.05713]"}),
        ("Dimethyl@Kn", "Gln->pyro-Glu@N-term:Q", {f"Q[{n}]ACDEFGK[+28.03130]" for n in ("+28.03130", "-17.02655")}),
        ("+100.123@D", "Glu->pyro-Glu (N-term E)", {"QACD[+100.12300]EFGK"}),
    ],
)
def test_a_variable_modification_replaces_a_fixed_one_but_not_a_label(digest, fixed, variable, expected):
    assert forms(digest({"P": "QACDEFGK"}, fixed_mods=(fixed,), variable_mods=(variable,))) == expected


@pytest.mark.parametrize(
    "spellings",
    [
        ("Oxidation@M", "oxidation (M)", "UniMod:35@M", "15.994915@M", "+15.99@M", "UniMod:35,15.994915,M"),
        ("Phospho@STY", "Phospho (STY)", "Phospho@Y,S,T", "UniMod:21,79.966331,STY"),
        ("Acetyl@Protein-N-term", "Acetyl (Protein N-term)", "Acetyl@Protein_N-term", "UniMod:1,42.010565,*n"),
        ("Gln->pyro-Glu@N-term:Q", "Gln->pyro-Glu (N-term Q)", "Gln->pyro-Glu@Q^Any_N-term"),
    ],
)
def test_other_tools_spellings_of_a_modification_are_one(spellings):
    assert len({read_rules([text]) for text in spellings}) == 1


@pytest.mark.parametrize("text", ["Oxidation@", "Oxidation@m", "CAM@c", "Phospho@Ser", "123.4@K", "Oxidation@M@W"])
def test_an_unclear_modification_is_refused(text):
    with pytest.raises(ValueError, match="expected"):
        read_rules([text])


def test_peptides_that_differ_by_i_and_l_are_one(digest):
    catalogue = digest({"A": "GLDESTLVK", "B": "GLDESTIVK", "C": "GJDESTLVR"})
    entries = targets(catalogue)
    found = set(zip(catalogue.sequences(entries).to_pylist(), catalogue.proteins(entries).to_pylist(), strict=True))
    assert found == {("GLDESTIVK", "A;B"), ("GLDESTLVR", "C")}


def test_no_peptide_holds_an_unknown_residue_or_a_stop(digest):
    catalogue = digest({"P": "GADXESTVKGAUDESTVKGABDESTVRHADESTW*NADESTYK*"})
    assert forms(catalogue) == {"GAUDESTVK", "HADESTW", "NADESTYK"}


def test_the_catalogue_does_not_depend_on_the_order_of_files_records_or_modifications(tmp_path):
    proteins = list((random_proteins(8) | {"I": "GLDESTIVK", "L": "GLDESTLVK"}).items())
    mods = ("Oxidation@M", "Deamidated@N")
    whole = [write(tmp_path / "all.fasta", dict(proteins))]
    parts = [write(tmp_path / "a.fasta", dict(proteins[:2:-1])), write(tmp_path / "b.fasta", dict(proteins[:5]))]
    first = digest_catalogue(whole, DigestSettings(variable_mods=mods), LibrarySettings())
    second = digest_catalogue(parts, DigestSettings(variable_mods=mods[::-1]), LibrarySettings(), threads=2)
    entries = np.arange(len(first))
    assert first.content_hash == second.content_hash
    assert first.proteins(entries) == second.proteins(entries)
    assert digest_catalogue(whole, DigestSettings(), LibrarySettings()).content_hash != first.content_hash


def ions(sequence):
    prefixes = [mass.fast_mass(sequence[:n], ion_type="b") for n in range(1, len(sequence))]
    return np.array([*prefixes, *(mass.fast_mass(sequence) - b for b in prefixes)])


@pytest.mark.parametrize("method", ["reverse", "shuffle"])
@pytest.mark.parametrize("enzyme", ["trypsin", "trypsin/p", "chymotrypsin", "lysn"])
def test_a_decoy_is_a_peptide_that_the_enzyme_could_have_made(digest, enzyme, method):
    found = pairs(digest(random_proteins(12), LibrarySettings(decoy_method=method), enzyme=enzyme))
    all_targets, all_decoys = map(set, zip(*found, strict=True))
    assert len(all_targets) == len(all_decoys) == len(found) and not all_targets & all_decoys
    for target, decoy in found:
        assert sorted(decoy) == sorted(target) and (decoy[0], decoy[-1]) == (target[0], target[-1])
        assert parser.num_sites(decoy, SITES[enzyme], regex=True) == parser.num_sites(target, SITES[enzyme], regex=True)
    shared = np.array([(np.abs(ions(target) - ions(decoy)) < 0.01).mean() for target, decoy in found])
    assert shared.max() <= 0.5 and (shared == 0.5).mean() < 0.01  # half only where the residues allow no better
    reversed_share = np.mean([decoy[1:-1] == target[-2:0:-1] for target, decoy in found if "P" not in target])
    assert reversed_share > 0.8 if method == "reverse" else reversed_share < 0.02


def test_a_pair_that_trypsin_cannot_part_moves_as_one(digest):
    assert pairs(digest({"P": "ADKPEFGHR"}, enzyme="trypsin")) == {("ADKPEFGHR", "AHGFEKPDR")}


def test_a_reversal_that_is_a_target_or_too_like_its_own_is_shuffled(digest):
    found = dict(pairs(digest({"A": "ADEFGLHK", "B": "AHIGFEDK", "C": "SDEFWFEDK", "D": "AGGGGGGGGK"})))
    assert set(found) == {"ADEFGLHK", "AHIGFEDK", "SDEFWFEDK"}
    assert not {decoy.replace("I", "L") for decoy in found.values()} & {"ADEFGLHK", "AHLGFEDK", "SDEFWFEDK"}


def test_modifications_move_with_their_residues_and_the_terminus_keeps_its_own(digest):
    catalogue = digest({"P": "SMCDEMFK"}, variable_mods=("Oxidation@M", "Acetyl@N-term"), max_charge=2)
    decoys = np.flatnonzero(catalogue.is_decoy)
    own, moved = (catalogue.modified_sequences(each).to_pylist() for each in (catalogue.target[decoys], decoys))
    decoy_of = dict(zip(own, moved, strict=True))
    assert decoy_of["SM[+15.99491]C[+57.02146]DEMFK"] == "SFMEDC[+57.02146]M[+15.99491]K"
    assert decoy_of["S[+42.01056]MC[+57.02146]DEMFK"] == "S[+42.01056]FMEDC[+57.02146]MK"
    assert len(set(catalogue.family)) == 1 and (np.diff(catalogue.peptide) >= 0).all()


def test_the_size_is_estimated_well_though_every_protein_is_there_twice(tmp_path):
    proteins = random_proteins(200, 600)
    path = write(tmp_path / "proteins.fasta", proteins | {f"{name}-2": text for name, text in proteins.items()})
    settings, proteome = DigestSettings(variable_mods=("Oxidation@M",), max_variable_mods=2), read_proteome([path])
    size = estimate_size(proteome, cleave(proteome.sequences.letters, settings), Modifier(settings), settings)
    assert size.precursors == pytest.approx(len(digest_catalogue([path], settings, LibrarySettings())) / 2, rel=0.05)


def test_too_large_a_digest_is_refused_with_the_setting_to_lower(digest):
    with pytest.raises(OspreyError, match=r"more than the limit of 30,000,000: lower --max-var-mods \(10\)"):
        digest({"P": "STY" * 9 + "STK"}, variable_mods=("Phospho@STY",), max_variable_mods=10)


def test_a_fasta_without_a_peptide_is_refused(digest):
    with pytest.raises(OspreyError, match=r"proteins\.fasta: yields no peptide"):
        digest({"P": "MK"})
