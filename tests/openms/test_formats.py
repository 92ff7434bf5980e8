import gzip
import math

import pytest
from pyteomics import mass

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.openms.featurexml import Feature, read_featurexml, write_featurexml
from osprey_gpu.openms.identifications import Evidence, ProteinHit
from osprey_gpu.openms.idxml import read_idxml, write_idxml
from osprey_gpu.openms.sequences import parse_peptide
from support.openms import identification, searches, topp


@pytest.fixture
def awkward():
    """Identifications with every kind of parameter, markup in names, protein groups and gaps in the evidence."""
    ids = searches(identification(0, {"PEPM(Oxidation)K": 0.1}, spectrum_reference="scan=1"), runs=2)
    ids.runs[0].proteins = {'a<"&>': ProteinHit({"score": "1.5"}), "β": ProteinHit({"score": "0"}, {"n": 1})}
    ids.runs[0].protein_groups = {"protein_group_0": ("0.9", ["β", 'a<"&>'])}
    hit = ids.peptides[0].hits[0]
    hit.evidence = [Evidence("β", 3, 7, "K", "A"), Evidence('a<"&>'), Evidence("", before="R")]
    hit.params = {"text": "<b>", "n": 2, "x": 1e-300, "names": ["a,b", "c"], "xs": [0.5, 2.0], "ns": [1, 2]}
    return ids


def test_identifications_survive_a_round_trip(awkward, tmp_path):
    write_idxml(awkward, tmp_path / "a.idXML")
    (tmp_path / "a.idXML.gz").write_bytes(gzip.compress((tmp_path / "a.idXML").read_bytes()))
    read = read_idxml(tmp_path / "a.idXML.gz")
    assert read.peptides == awkward.peptides
    assert [(run.engine, run.proteins, run.protein_groups) for run in read.runs] == [
        (run.engine, run.proteins, run.protein_groups) for run in awkward.runs
    ]


def test_openms_rewrites_our_idxml_without_loss(awkward, tmp_path):
    hit = awkward.peptides[0].hits[0]
    hit.evidence.pop()  # OpenMS 2.6 cannot write evidence without a protein
    write_idxml(awkward, tmp_path / "a.idXML")
    topp("IDFileConverter", "-in", tmp_path / "a.idXML", "-out", tmp_path / "b.idXML")
    theirs = read_idxml(tmp_path / "b.idXML").peptides[0].hits[0]
    assert (theirs.sequence, theirs.score, theirs.params["xs"]) == (hit.sequence, hit.score, [0.5, 2.0])
    assert [place[1:] for place in theirs.evidence] == [place[1:] for place in hit.evidence]


def test_features_survive_a_round_trip(awkward, tmp_path):
    params = {'"><x': "<&'\">", "n": 3, "x": 0.25, "names": ["a", "b"]}
    feature = Feature(60.5, 500.25, 1e7, 2, 0.5, [], [Feature(60.5, 500.75, 2e6)], awkward.peptides, params)
    write_featurexml(tmp_path / "a.featureXML", [feature], 1, awkward, {"note": "<b>"})
    features, unassigned, own = read_featurexml(tmp_path / "a.featureXML")
    assert (features, unassigned.peptides, own) == ([feature], awkward.peptides, {"note": "<b>"})


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "other.txt").write_text("other file")
    path = tmp_path / "a.idXML"
    path.write_text(f'<!DOCTYPE IdXML [<!ENTITY x SYSTEM "{(tmp_path / "other.txt").as_uri()}">]><IdXML>&x;</IdXML>')
    with pytest.raises(InputError, match="DOCTYPE"):
        read_idxml(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</IdXML>", "", "not well-formed"),
        ("IdXML", "mzML", "starts with <mzML>"),
        ('score="0.1"', 'score="high"', r"line \d+: score='high' is not a number"),
        ('charge="2"', 'charge="2+"', "whole numbers"),
        ('protein_refs="PH_1', 'protein_refs="PH_9', "'PH_9' is not defined"),
        ('name="n" value="2"', 'name="n" value="two"', "not of type int"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(awkward, tmp_path, old, new, cause):
    path = tmp_path / "a.idXML"
    write_idxml(awkward, path)
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(InputError, match=rf"a\.idXML: .*{cause}"):
        read_idxml(path)


@pytest.mark.parametrize(
    ("sequence", "shift"),
    [
        ("MPEPCK", 0),
        ("M(Oxidation)PEPC(Carbamidomethyl)K", 15.994915 + 57.021464),
        (".(Acetyl)MPEPCK", 42.010565),
        ("(UniMod:1)MPEPCK.(Amidated)", 42.010565 - 0.984016),
        ("MPEPCK(Label:13C(6)15N(2))", 8.014199),
        ("MPEPCK(GlyGly)", 114.042927),
        ("M[+15.9949]PEPCK", 15.9949),
        ("M[147.0354]PEPCK", 15.9949),
        ("M[147]PEPC[160]K", 15.994915 + 57.021464),
        ("n[43.018390]MPEPCKc[-0.984016]", 42.010565 - 0.984016),
        ("MPEPCK[+123.456]", 123.456),
    ],
)
def test_every_notation_gives_the_mass(sequence, shift):
    peptide = parse_peptide(sequence)
    assert peptide.residues == "MPEPCK"
    assert peptide.mass == pytest.approx(mass.fast_mass("MPEPCK") + shift, abs=2e-4)


def test_spellings_of_one_peptide_are_identical_and_isobars_are_not():
    same = ["AM(Oxidation)K", "AM(UniMod:35)K", "AM[+15.995]K", "AM[+16.0]K", "AM[147]K", "AM[+15.99491]K"]
    assert len({parse_peptide(each).identity for each in same}) == 1
    different = ["AK(Acetyl)K", "AK(Trimethyl)K", "AKK(Acetyl)", "AKK"]
    assert len({parse_peptide(each).identity for each in different}) == len(different)


def test_an_unknown_modification_has_an_identity_but_no_mass():
    first, second = parse_peptide("PEPK(NoSuchThing)"), parse_peptide("PEPK(Another)")
    assert first.identity != second.identity
    assert math.isnan(first.mass) and math.isnan(parse_peptide("PEPXK").mass)


@pytest.mark.parametrize("sequence", ["", "pep tide", "PEPM(Oxidation"])
def test_an_unreadable_sequence_is_quoted(sequence):
    with pytest.raises(OspreyError, match="sequence"):
        parse_peptide(sequence)
