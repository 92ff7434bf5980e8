import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu.errors import OspreyError
from osprey_gpu.fdr.proteins import group_proteins, picked_q_values

PEPTIDES = st.lists(st.lists(st.sampled_from("ABCDEFG"), max_size=4), max_size=12)


def grouped(peptides, mode="all"):
    return group_proteins(pa.array([";".join(proteins) for proteins in peptides], pa.string()), mode)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("all", ["A;B", "A;B", "A;B;D", "D", ""]),
        ("razor", ["A;B", "A;B", "A;B", "D", ""]),
        ("unique", ["A;B", "A;B", "", "D", ""]),
    ],
)
def test_equal_proteins_merge_subsets_go_and_shared_peptides_follow_the_mode(mode, expected):
    assert grouped(["ABC", "AB", "DBA", "D", ""], mode).names_by_peptide().to_pylist() == expected


def test_razor_peptides_go_to_the_group_with_most_unique_peptides_then_the_first():
    groups = grouped(["C", "C", "C", "A", "B", "CA", "CB", "AB"], "razor")
    assert groups.names_by_peptide().to_pylist()[5:] == ["C", "C", "A"]
    assert groups.unique_peptide_counts.tolist() == [1, 1, 3]
    assert groups.peptide_counts.tolist() == [2, 1, 5]


def test_a_protein_that_two_others_explain_is_dropped():
    assert grouped(["A", "AB", "BC", "C"]).names.to_pylist() == ["A", "C"]


@given(PEPTIDES)
def test_groups_explain_every_peptide_and_none_is_a_subset(peptides):
    groups = grouped(peptides)
    holds = {name: {row for row, proteins in enumerate(peptides) if name in proteins} for name in "ABCDEFG"}
    assert sorted(groups.peptide[groups.is_razor]) == [row for row, proteins in enumerate(peptides) if proteins]
    for index, members in enumerate(groups.accessions.to_pylist()):
        own = set(groups.peptide[groups.group == index])
        assert members == [name for name in holds if holds[name] == own]
        assert not any(own < other for other in holds.values())


@given(PEPTIDES, st.sampled_from(["all", "razor", "unique"]))
def test_order_and_layout_of_the_input_change_nothing(peptides, mode):
    backwards = pa.array([proteins[::-1] for proteins in peptides[::-1]], pa.list_(pa.string()))
    expected = grouped(peptides, mode).names_by_peptide().to_pylist()
    assert group_proteins(backwards, mode).names_by_peptide().to_pylist()[::-1] == expected


def test_an_unknown_mode_is_refused():
    with pytest.raises(OspreyError, match="all, razor, unique"):
        grouped(["A"], "best")


def test_only_the_better_of_a_group_and_its_decoy_counts():
    targets, decoys = grouped(["A", "B", "C", "D", "EF"]), grouped(["A", "F"])
    q = picked_q_values(targets, np.array([9.0, 8, 7, 6, 5]), decoys, np.array([8.5, 5]))
    assert q.tolist() == [0.25, 0.25, 0.25, 0.25, 1]
    assert targets.lowest_by_peptide(q).tolist() == q.tolist()


def test_false_share_of_picked_groups_matches_their_q_value():
    random = np.random.default_rng(0)
    names = np.array([f"P{index:05}" for index in range(20_000)])
    present, by_chance = random.integers(0, 8000, 30_000), random.integers(0, 20_000, (2, 3000))
    targets = group_proteins(pa.array(names[np.concatenate([present, by_chance[0]])]))
    decoys = group_proteins(pa.array(names[by_chance[1]]))
    target_scores = targets.scores(np.concatenate([random.exponential(4, 30_000), random.exponential(1, 3000)]))
    q = picked_q_values(targets, target_scores, decoys, decoys.scores(random.exponential(1, 3000)))
    absent = ~np.isin(targets.names.to_pylist(), names[present])
    assert (q <= 0.02).sum() > 6000
    assert absent[q <= 0.02].mean() == pytest.approx(0.02, abs=0.007)
