"""Generated decoys."""

from collections import Counter

import numpy as np
import pytest

from support import libraries as lib
from support.libraries import Precursor, decoy_of, load


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return lib.write_table(tmp_path_factory.mktemp("decoys") / "library.tsv", lib.random_precursors(150))


@pytest.fixture(scope="module", params=["reverse", "shuffle"])
def library(request, path):
    return load(path, decoy_method=request.param)


def decoys_of(folder, *precursors, **settings):
    precursors = [Precursor(p) if isinstance(p, str) else p for p in precursors]
    return decoy_of(load(lib.write_table(folder / "library.tsv", precursors), **settings))


def test_a_decoy_differs_from_its_target_only_in_sequence_and_fragment_mz(library):
    targets, decoys = np.flatnonzero(~library.is_decoy), np.flatnonzero(library.is_decoy)
    assert library.target[decoys].tolist() == library.target[targets].tolist() == list(range(225))
    same = ["charge", "precursor_mz", "rt", "family", "proteins", "genes"]
    for name in same + [f"fragment_{part}" for part in ("intensity", "type", "number", "charge", "loss")]:
        values = np.asarray(getattr(library, name))
        np.testing.assert_array_equal(values[decoys], values[targets])
    assert np.unique(library.peptide).tolist() == list(range(300))
    assert len(set(zip(library.peptide, library.modified_sequence.to_pylist(), strict=True))) == 300


def test_decoy_ions_are_those_of_the_decoy_sequence(library):
    for entry in np.flatnonzero(library.is_decoy):
        decoy, target = (library.modified_sequence[e].as_py() for e in (entry, library.target[entry]))
        (residues, shifts), (own_residues, own_shifts) = lib.split(decoy), lib.split(target)
        assert (Counter(residues), residues[-1]) == (Counter(own_residues), own_residues[-1])
        assert sum(shifts) == pytest.approx(sum(own_shifts))
        assert residues == library.sequence[entry].as_py()
        expected = [lib.ion_mz(decoy, *ion) for ion in lib.ions_of(library, entry)]
        assert library.fragment_mz[entry] == pytest.approx(expected, abs=2e-4)


def test_no_decoy_shares_most_fragments_with_its_target(library):
    target_mz, decoy_mz = np.split(library.fragment_mz, 2)
    assert (np.abs(decoy_mz[:, :, None] - target_mz[:, None]) < 0.02).any(axis=2).sum(axis=1).max() <= 6


@pytest.mark.parametrize(
    ("enzyme", "target", "decoy"),
    [
        ("trypsin", "PEPTIDEK", "PEDITPEK"),
        ("auto", "PEPTIDEK", "PEDITPEK"),
        ("lysn", "KPEPTIDE", "KEDITPEP"),
        ("auto", "DPEPTIGA", "DAGITPEP"),
        ("unspecific", "SLYNTVATL", "STAVTNYLL"),
    ],
)
def test_reversal_keeps_the_cleavage_site(tmp_path, enzyme, target, decoy):
    assert decoys_of(tmp_path, target, enzyme=enzyme) == {target: decoy}


@pytest.mark.parametrize(
    ("text", "target", "decoy"),
    [
        (None, "M[+15.99491]EPS[+79.96633]IDGK[+8.01420]", "GDIS[+79.96633]PEM[+15.99491]K[+8.01420]"),
        (None, "M[+58.00547]EPSIDGK", "G[+42.01056]DISPEM[+15.99491]K"),
        ("[+123.45600]-AEPSIDGK", "A[+123.45600]EPSIDGK", "G[+123.45600]DISPEAK"),
    ],
)
def test_modifications_move_with_their_residues_and_terminal_ones_stay(tmp_path, text, target, decoy):
    assert decoys_of(tmp_path, Precursor(target, text=text), enzyme="gluc") == {target: decoy}


def test_a_reversal_that_is_another_target_with_i_as_l_gives_way_to_a_shuffle(tmp_path):
    decoys = decoys_of(tmp_path, "AGDIFSWEK", "EWSFLDGAK")
    folded = {text.replace("I", "L") for pair in decoys.items() for text in pair}
    assert len(folded) == 4


def test_all_forms_of_a_peptide_are_rearranged_alike(tmp_path):
    unmoved = [("y", 5, 1, "", 3), ("b", 4, 1, "", 2), ("y", 5, 2, "", 1), ("y", 3, 1, "", 1)]  # by reversal
    forms = "AMGLLAMGK", "AM[+15.99491]GLLAMGK", "AMGILAMGK", Precursor("AMGLLAMGK", 3, ions=unmoved)
    decoys = {lib.split(decoy)[0].replace("I", "L") for decoy in decoys_of(tmp_path, *forms).values()}
    assert len(decoys) == 1
    assert decoys != {"GMALLGMAK"}


def test_a_target_without_a_possible_decoy_is_left_out(tmp_path):
    library = load(lib.write_table(tmp_path / "a.tsv", [Precursor("AAAAAAAAK"), Precursor("PEPTIDEK")]))
    assert library.sequence.to_pylist() == ["PEPTIDEK", "PEDITPEK"]


def test_a_decoy_carries_its_targets_mz_offset(tmp_path):
    rows = lib.table_rows([Precursor("PEPTIDEK")])
    for row in rows[1:]:
        row[6] = round(row[6], 1)
    library = load(lib.write_rows(tmp_path / "a.tsv", rows))
    offsets = [
        library.fragment_mz[entry, :8] - [lib.ion_mz(text, *ion) for ion in lib.ions_of(library, entry)]
        for entry, text in enumerate(library.modified_sequence.to_pylist())
    ]
    assert np.abs(offsets[0]).max() > 0.01
    assert offsets[1] == pytest.approx(offsets[0], abs=1e-4)


def test_shuffles_follow_the_seed(path):
    first, again, other = (decoy_of(load(path, decoy_method="shuffle", seed=seed)) for seed in (1, 1, 2))
    assert first == again
    assert not set(first.values()) & set(other.values())
