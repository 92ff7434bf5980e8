"""Decoys that come with the library."""

import pytest

from osprey_gpu.errors import InputError
from support import libraries as lib
from support.libraries import Precursor, decoy_of

TARGETS = ["PEPTIDEK", "ELVISAGDFTK", "LGEYGFQNALIVR", "AGDM[+15.99491]SAPVTGR", "HLVDEPQNLIK"]
DECOYS = ["EDITPEPK", "TFDGASIVLEK", "VILANQFGYEGLR", "GTVPASM[+15.99491]DGAR", "ILNQPEDVLHK"]
UNRELATED = ["WWDITPEK", "YYDGASIVK", "YYANQFGYR"]


def write(folder, decoys=DECOYS, prefix="DECOY_", flag=0, extra=()):
    precursors = [Precursor(text, protein=f"P{index}") for index, text in enumerate(TARGETS)]
    precursors += [Precursor(text, protein=f"{prefix}P{index}", decoy=flag) for index, text in enumerate(decoys)]
    return lib.write_table(folder / "library.tsv", [*precursors, *extra])


def load(path, **settings):
    return lib.load(path, decoy_method="from_library", **settings)


@pytest.mark.parametrize(("prefix", "flag"), [("DECOY_", 0), ("REV_", 0), ("", 1), ("decoy_", 1)])
def test_decoys_pair_by_composition_within_a_protein(tmp_path, prefix, flag):
    library = load(write(tmp_path, prefix=prefix, flag=flag))
    assert decoy_of(library) == dict(zip(TARGETS, DECOYS, strict=True))
    assert library.is_decoy.tolist() == [False] * 5 + [True] * 5
    assert library.proteins.take(library.target) == library.proteins
    assert (library.family[5:] == library.family[library.target[5:]]).all()


def test_isomers_and_charges_pair_with_their_own(tmp_path):
    extra = [
        Precursor("PETPIDEK", protein="Q"),
        Precursor("EDIPTEPK", protein="rev_Q"),
        Precursor("PEPTIDEK", 3, protein="P0"),
        Precursor("EDITPEPK", 3, protein="rev_P0"),
    ]
    library = load(write(tmp_path, extra=extra))
    assert decoy_of(library) == dict(zip(TARGETS, DECOYS, strict=True)) | {"PETPIDEK": "EDIPTEPK"}
    assert (library.charge[library.target] == library.charge).all()


def test_missing_decoys_are_reported_with_the_prefixes_looked_for(tmp_path):
    path = write(tmp_path, prefix="XXX_")
    with pytest.raises(InputError, match=r"no decoys among its 10 precursors.*DECOY_, rev_, decoy_.*decoy_prefixes"):
        load(path)
    assert load(path, decoy_prefixes=("xxx_",)).is_decoy.sum() == 5


def test_four_fifths_of_the_decoys_must_pair(tmp_path, caplog):
    library = load(write(tmp_path, UNRELATED[:1] + DECOYS[1:]))
    assert decoy_of(library)[UNRELATED[0]] == UNRELATED[0]
    assert "The other 1, and the targets without a decoy, meet no competition" in caplog.text
    path = write(tmp_path, UNRELATED[:2] + DECOYS[2:])
    with pytest.raises(InputError, match=r"only 3 of 5 decoys \(60%\).*80%"):
        load(path)
    assert load(path, decoy_pair_min_fraction=0.5).is_decoy.sum() == 5


def test_too_few_decoys_are_refused(tmp_path):
    with pytest.raises(InputError, match="1 decoys for 5 targets"):
        load(write(tmp_path, DECOYS[:1]))


def test_a_manifest_pairs_marks_and_names_proteins(tmp_path):
    rows = [["sequence", "decoy", "proteins", "peptide_type", "peptide_pair_index"]]
    rows += [[TARGETS[0], "No", "A", "target", 0], [UNRELATED[0], "Yes", "rev_A", "decoy", 0]]
    rows += [[TARGETS[1], "No", "A_p_target", "p_target", 0], [UNRELATED[1], "Yes", "rev_A_p_target", "p_decoy", 0]]
    unmarked = [Precursor(text, protein="rewritten") for text in UNRELATED[:2]]
    paired = [Precursor(text, protein=f"rev_P{index}") for index, text in list(enumerate(DECOYS))[2:]]
    path = write(tmp_path, [], extra=unmarked + paired)
    library = load(path, decoy_pairing_manifest=lib.write_rows(tmp_path / "pairs.txt", rows))
    assert decoy_of(library) == dict(zip(TARGETS, UNRELATED[:2] + DECOYS[2:], strict=True))
    assert library.is_decoy.tolist() == [False] * 5 + [True] * 5
    assert sorted(library.proteins[5:].to_pylist()) == ["A", "A_p_target", "P2", "P3", "P4"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["sequence", "decoy"], ["AK", "No"]], "no column peptide_type"),
        ([["sequence", "peptide_type", "peptide_pair_index"], ["AK", "bait", 0]], "of AK is 'bait'"),
    ],
)
def test_a_bad_manifest_is_named(tmp_path, rows, cause):
    with pytest.raises(InputError, match=rf"pairs\.txt.*{cause}"):
        load(write(tmp_path), decoy_pairing_manifest=lib.write_rows(tmp_path / "pairs.txt", rows))


def test_decoys_with_their_targets_sequence_keep_their_own_fragments(tmp_path):
    target, decoy = Precursor("PEPTIDEK"), Precursor("EDITPEPK", text="PEPTIDEK", decoy=1)
    library = load(lib.write_table(tmp_path / "a.tsv", [decoy, target]))
    assert (library.target.tolist(), library.peptide.tolist()) == ([0, 0], [0, 1])
    assert library.fragment_mz[1, :8] == pytest.approx([mz for mz, _ in decoy.peaks()], abs=1e-4)


def test_a_decoy_that_is_a_real_target_is_left_out(tmp_path):
    shared = Precursor("ELVISAGDFTK", 3, protein="P1;rev_P7")
    library = load(write(tmp_path, extra=[Precursor("PEPTLDEK", protein="rev_P9"), shared]))
    assert (library.is_decoy.sum(), len(lib.targets(library))) == (5, 6)
    assert set(library.proteins.to_pylist()) == {"P0", "P1", "P2", "P3", "P4"}


def test_a_librarys_decoys_are_never_searched_as_targets(tmp_path):
    marked = Precursor("YYDGASIVK", text="DECOY_YYDGASIVK")
    path = write(tmp_path, extra=[Precursor("WWDITPEK", decoy=1), marked])
    assert sorted(lib.targets(lib.load(path))) == sorted(TARGETS)


def test_databases_mark_their_decoys(tmp_path):
    precursors = [Precursor(TARGETS[0]), Precursor(DECOYS[0], decoy=1)]
    blib = lib.write_blib(tmp_path / "a.blib", precursors)
    lib.sql(blib, "CREATE TABLE DecoyPairs (RefSpectraID, IsDecoy); INSERT INTO DecoyPairs VALUES (1, 0), (2, 1)")
    for path in (blib, lib.write_dlib(tmp_path / "a.dlib", precursors)):
        assert decoy_of(load(path)) == {TARGETS[0]: DECOYS[0]}
