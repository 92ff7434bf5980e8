"""Modified sequences in every notation, and their masses."""

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from osprey_gpu.chemistry import masses, notation
from osprey_gpu.chemistry.notation import SequenceError, parse_sequences
from osprey_gpu.errors import InputError
from support import libraries as lib
from support.libraries import Precursor, load

PLAIN = [Precursor("ELVISAGDFTK"), Precursor("LGEYGFQNALIVR")]


def canonical(*texts):
    parsed = parse_sequences(pa.array(texts), threads=2)
    return parsed.peptides([shift.mass for shift in parsed.shifts]).modified_sequences().to_pylist()


def test_texts_parsed_in_chunks_give_the_same_peptides_and_the_same_fault(monkeypatch):
    texts = ["PEPTIDEK", "[+42.01057]AC(UniMod:4)K", "LESS", "ELVIS", "M[+15.99491]K", "_PEPS[+79.96633]K_", "AK"]
    whole = canonical(*texts)
    monkeypatch.setattr(notation, "_CHUNK_TEXTS", 2)
    assert canonical(*texts) == whole
    with pytest.raises(SequenceError, match="unmatched brackets") as caught:
        canonical(*texts, "PEP[+1K")
    assert caught.value.index == len(texts)


def test_masses_agree_with_pyteomics():
    for residue in "ACDEFGHIJKLMNOPQRSTUVWY":
        assert masses.RESIDUE_MASS[ord(residue)] == pytest.approx(mass.std_aa_mass[residue], abs=1e-6)
    for kind in masses.ION_TYPES:
        ours = masses.RESIDUE_MASS[ord("G")] + masses.ION_MASS[ord(kind)] + masses.PROTON
        assert ours == pytest.approx(mass.fast_mass("G", ion_type=kind, charge=1), abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "_[Acetyl (Protein N-term)]AM[Oxidation (M)]S[Phospho (STY)]C[Carbamidomethyl (C)]K_",
        "_(Acetyl (Protein N-term))AM(Oxidation (M))S(Phospho)C(cam)K_",
        "(UniMod:1)AM(UniMod:35)S(UniMod:21)C(UniMod:4)K",
        ".(UniMod:1)AM(unimod:35)S(UniMod:21)C(UniMod:4)K.",
        "[UNIMOD:1]-AM[UNIMOD:35]S[U:Phospho]C[+57.021464]K",
        "A[+42.0]M[+16.0]S[+80.0]C[+57.0]K",
        "A[+42.010565]M[+15.9949]S[+79.966]C[57.0215]K",
        "n[43]AM[147]S[167]C[160]K",
        "R.n[42.0106]AM[15.9949]S{Pho}C[CAM]K.A",
        "N-term(UniMod:1)AM(UniMod:35)S(UniMod:21)C(UniMod:4)K",
        "_Nterm[Acetyl]AM[+O]S[+H+O3+P]C[+C2+H3+N+O]K_",
        "_(ac)AM(ox)pSC(cam)K_",
        "Ac-AoxMpSC[Carbamidomethyl@C]K-OH",
        "ace-AM<ox>S<ph>C<CAM>K-COOH",
        "K.+42.011AM+15.995S+79.966C+57.021K.A",
        "<[Carbamidomethyl]@C><[Oxidation]@M,W>[Acetyl]-AMS[Phospho#g1(0.9)]CK[#g1(0.1)]/2",
        "[Formula:C2H2O]-AM[Oxidation|INFO:seen]S[Obs:+79.966]C[U:+57.021]K",
        "(unimod:1)am(unimod:35)s(unimod:21)c(unimod:4)k",
    ],
)
def test_names_ids_and_masses_are_read_with_nested_brackets(text):
    assert canonical(text) == ["A[+42.01056]M[+15.99491]S[+79.96633]C[+57.02146]K"]


def test_stacked_and_terminal_shifts_add_up():
    texts = "(UniMod:1)M(UniMod:35)K(Label:13C(6)15N(2))(GG)", "PEPTIDE.(UniMod:2)", "[+229.162932]K[+229.162932]R"
    assert canonical(*texts) == ["M[+58.00547]K[+122.05713]", "PEPTIDE[-0.98402]", "K[+458.32586]R"]


@pytest.mark.parametrize(
    "text",
    [
        "N-term(UniMod:1)SSEKC-term(UniMod:2)",
        "n-term[Acetyl]SSEK-Cterm[Amidated]",
        "Ac-SSEK-NH2",
        "n[43]SSEKc[16]",
        "[Acetyl]-SSEK-[Amidated]",
        "_[Acetyl (N-term)]SSEK_[Amidated (C-term)]",
    ],
)
def test_terminal_modifications_stay_on_the_termini(text):
    parsed = parse_sequences(pa.array([text]))
    peptides = parsed.peptides([shift.mass for shift in parsed.shifts])
    assert peptides.sequences().to_pylist() == ["SSEK"]
    assert (peptides.n_term[0], peptides.c_term[0]) == (4201056, -98402)


def test_neighbouring_modifications_outside_brackets_are_all_read():
    assert canonical("ApSpSpTK") == ["AS[+79.96633]S[+79.96633]T[+79.96633]K"]


def test_free_termini_are_no_residues():
    assert canonical("H-AK-OH") == canonical("NH2-AK-COOH") == ["AK"]


@pytest.mark.parametrize(
    "forms",
    [
        {
            "AGDSAPVTGK(SILAC)": "AGDSAPVTGK[+8.01420]",
            "AGK(SILAC)DSAPK(SILAC)": "AGK[+8.01420]DSAPK[+8.01420]",
            "AGK(SILAC)DSAPVTGR(SILAC)": "AGK[+8.01420]DSAPVTGR[+10.00827]",
        },
        {"AGDSAPVTGK(SILAC-K-H)": "AGDSAPVTGK[+8.01420]", "AGESAPVTGK(SILAC-K-L)": "AGESAPVTGK"},
        {
            "_[DimethNter0]AGDSAPVTGK[DimethLys4]_": "A[+28.03130]GDSAPVTGK[+32.05641]",
            "_[DimethNter0]AGDSAPVTGR_": "A[+28.03130]GDSAPVTGR",
        },
        {"AGDC[our probe (C)]SAPVTGR": "AGDC[+333.16890]SAPVTGR"},
    ],
)
def test_a_name_that_unimod_lacks_weighs_what_the_precursor_mz_say(tmp_path, caplog, forms):
    precursors = [Precursor(modified, text=text) for text, modified in forms.items()]
    library = load(lib.write_table(tmp_path / "a.tsv", precursors))
    assert sorted(lib.targets(library)) == sorted(forms.values())
    assert "is not in Unimod; the m/z of" in caplog.text


def test_a_name_with_two_masses_is_refused(tmp_path):
    heavy = Precursor("AGDSAPVTGK[+8.01420]", text="AGDSAPVTGK(SILAC)")
    medium = Precursor("AGESAPVTGK[+4.02511]", text="AGESAPVTGK(SILAC)")
    with pytest.raises(InputError, match=r"unknown modification 'SILAC'.*m/z do not settle it"):
        load(lib.write_table(tmp_path / "a.tsv", [heavy, medium]))


def test_an_unknown_modification_is_named_with_its_row(tmp_path):
    odd = Precursor("PEPTIDEK", text="_PEPT[Mystery (T)]IDEK_")
    with pytest.raises(
        InputError, match=r"a\.tsv: row 18, column ModifiedPeptide: .*unknown modification 'Mystery \(T\)'"
    ):
        load(lib.write_table(tmp_path / "a.tsv", [*PLAIN, odd]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("PEP[+1K", "unmatched"), ("PEP]K[", "unmatched"), ("PEPmK", "'m'"), ("PEPé", "'é'"), ("_[+1]_", "no residues")],
)
def test_text_that_is_no_peptide_is_refused(text, cause):
    with pytest.raises(SequenceError, match=cause) as error:
        canonical("AC[+57]K", text, "AK")
    assert error.value.index == 1


def test_a_rounded_mass_is_made_precise_by_the_precursor_mz(tmp_path):
    rounded = Precursor("AGDK[+112.12345]SAPVTGR", text="AGDK[+112.1]SAPVTGR")
    library = load(lib.write_blib(tmp_path / "a.blib", [rounded, *PLAIN]))
    assert lib.targets(library)[0] == rounded.modified
    assert lib.ions_of(library, 0) == [ion[:4] for ion in rounded.ions]


def test_a_rounded_mass_is_made_precise_by_the_modifications_table(tmp_path):
    forms = [Precursor(f"AGDK[{shift}]SAPVTGR", text="AGDK[+42.0]SAPVTGR") for shift in ("+42.01056", "+42.04695")]
    path = lib.write_blib(tmp_path / "a.blib", forms)
    lib.sql(path, "INSERT INTO Modifications VALUES (1, 4, 42.010565), (2, 4, 42.04695), (2, 30, 8.0)")
    assert lib.targets(load(path)) == [form.modified for form in forms]


def test_a_rounded_mass_that_nothing_sharpens_keeps_the_measured_peaks(tmp_path):
    rounded = Precursor("AGDK[+112.14]SAPVTGR", text="AGDK[+112.1]SAPVTGR")
    rounded.mz = round(rounded.mz, 2)
    library = load(lib.write_blib(tmp_path / "a.blib", [rounded]))
    assert library.fragment_mz[0, :8] == pytest.approx([mz for mz, _ in rounded.peaks()], abs=1e-4)


def test_a_mass_near_a_known_modification_is_kept(tmp_path):
    near = [Precursor("AGDS[+79.95533]SAPVTGR"), Precursor("AGDS[+79.96633]SAPVTGR")]
    assert lib.targets(load(lib.write_table(tmp_path / "a.tsv", near))) == [p.modified for p in near]


def test_a_wrong_unimod_id_yields_to_the_precursor_mz(tmp_path, caplog):
    misnamed = Precursor("AGDK[+114.03169]SAPVTGR", text="AGDK(UniMod:121)SAPVTGR")  # glutaryl, called GG
    library = load(lib.write_table(tmp_path / "a.tsv", [misnamed, *PLAIN]))
    assert lib.targets(library)[0] == misnamed.modified
    assert "K[UniMod:121] stands for +114.04293 Da, but the precursors' m/z say +114.03169 Da" in caplog.text


def test_an_unsigned_total_mass_is_told_from_a_shift(tmp_path):
    total = Precursor("AGDK[+100.50000]SAPVTGR", text="AGDK[228.59496]SAPVTGR")
    shift = Precursor("AGDW[+300.25000]SAPVTGR", text="AGDW[300.2500]SAPVTGR")
    assert lib.targets(load(lib.write_table(tmp_path / "a.tsv", [total, shift]))) == [total.modified, shift.modified]


def test_carbamidomethyl_left_out_of_the_text_is_found(tmp_path):
    alkylated, bare = Precursor("AGDC[+57.02146]SAPVTGR", text="AGDCSAPVTGR"), Precursor("AGECSAPVTGR")
    library = load(lib.write_table(tmp_path / "a.tsv", [alkylated, bare]))
    assert lib.targets(library) == [alkylated.modified, bare.modified]


def test_a_precursor_whose_mz_does_not_fit_is_left_out_and_many_are_an_error(tmp_path, caplog):
    heavy = Precursor("AGDSAPVTGR[+10.00827]", text="AGDSAPVTGR")
    assert lib.targets(load(lib.write_table(tmp_path / "a.tsv", [*PLAIN, heavy]))) == [p.modified for p in PLAIN]
    assert "1 of 3 precursors have an m/z that does not fit their sequence, first at row 18" in caplog.text
    with pytest.raises(InputError, match="label missing"):
        load(lib.write_table(tmp_path / "a.tsv", [heavy]))


def test_unknown_residues_and_endless_peptides_are_left_out(tmp_path, caplog):
    odd = [Precursor("PEPTIDEK", text=text) for text in ("PEPXIDEK", "A" * 300)]
    assert len(lib.targets(load(lib.write_table(tmp_path / "a.tsv", [*odd, *PLAIN])))) == 2
    assert "unknown mass" in caplog.text
    assert "limit of 255 residues" in caplog.text


_SHIFTS = st.integers(60_000_000, 90_000_000).map(lambda steps: f"[{steps / 1e5:+.5f}]") | st.just("")
_PEPTIDES = st.lists(st.tuples(st.sampled_from("ACDKMY"), _SHIFTS).map("".join), min_size=1, max_size=9).map("".join)


@given(st.lists(_PEPTIDES, min_size=1, max_size=6))
def test_sequences_in_our_own_notation_come_back_unchanged(texts):
    assert canonical(*texts) == texts


_PIECES = [*"AKSncp[]()<>@|#+-._1/", "N-term", "C-term", "Formula:", "99999", "UniMod:", "<[+1]@K>", "oxM", "é"]


@given(st.lists(st.lists(st.sampled_from(_PIECES), max_size=12).map("".join), min_size=1, max_size=4))
def test_any_text_is_parsed_or_refused(texts):
    try:
        assert len(canonical(*texts)) == len(texts)
    except SequenceError as error:
        assert 0 <= error.index < len(texts)
