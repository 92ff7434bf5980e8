"""How alike two peptides are, by alignment or by shared fragments, for many pairs at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from osprey_gpu.arrays import offsets_of
from osprey_gpu.openms.sequences import Peptide

# The PAM30MS scores that OpenMS uses, as a lower triangle. X and the rare residues score 0 with everything.
_PAM30MS = """
A   6
R  -7   8
N  -4  -6   8
D  -3 -10   2   8
C  -6  -8 -11 -14  10
Q  -4  -2  -3  -2 -14   8
E  -2  -9  -2   2 -14   1   8
G  -2  -9  -3  -3  -9  -7  -4   6
H  -7  -2   0  -4  -7   1  -5  -9   9
I  -5  -5  -5  -7  -6  -8  -5 -11  -9   8
L  -6  -7  -6 -10 -11  -7  -7 -11  -8   5   5
K  -7   0  -1  -4 -14  -3  -4  -7  -6  -6  -7   7
M  -5  -4  -9 -11 -13  -4  -7  -8 -10  -1   0  -2  11
F  -8  -9  -9 -15 -13 -13 -14  -9  -6  -2  -3 -14  -4   9
P  -2  -4  -6  -8  -8  -3  -5  -6  -4  -8  -8  -6  -8 -10   8
S   0  -3   0  -4  -3  -5  -4  -2  -6  -7  -8  -4  -5  -6  -2   6
T  -1  -6  -2  -5  -8  -5  -6  -6  -7  -2  -5  -3  -4  -9  -4   0   7
W -13  -2  -8 -15 -15 -13 -17 -15  -7 -14 -10 -12 -13  -4 -14  -5 -13  13
Y  -8 -10  -4 -11  -4 -12  -8 -14  -3  -6  -7  -9 -11   2 -13  -7  -6  -5  10
V  -2  -8  -8  -8  -6  -7  -6  -5  -6   2   0  -9  -1  -8  -6  -6  -3 -15  -7   7
B  -7   5  -4  -7 -11  -3  -7  -8  -4  -6  -7   5  -3 -12  -5  -4  -5  -7 -10  -9   5
Z  -6  -1  -2  -3 -14   4  -2  -7  -3  -7  -7   4  -3 -14  -5  -5  -4 -13 -11  -8   1   4
"""


def substitution_matrix(name: str) -> np.ndarray:
    """Scores by letter, A to Z."""
    if name == "identity":
        matrix = np.eye(26, dtype=np.int32)
        for pair in ("IL", "KQ"):  # a spectrum hardly tells these apart
            matrix[np.ix_(_letters(pair), _letters(pair))] = 1
        return matrix
    rows = [line.split() for line in _PAM30MS.strip().splitlines()]
    order, matrix = _letters("".join(row[0] for row in rows)), np.zeros((26, 26), np.int32)
    for letter, (_, *scores) in zip(order, rows, strict=True):
        matrix[letter, order[: len(scores)]] = matrix[order[: len(scores)], letter] = np.array(scores, np.int32)
    return matrix


def _letters(residues: str) -> np.ndarray:
    return np.frombuffer(residues.encode("ascii"), np.uint8) - ord("A")


class _Ragged:
    """Rows of different lengths, handed out in batches of pairs that have the same two lengths."""

    def __init__(self, values: np.ndarray, lengths: Sequence[int]) -> None:
        self._values, self._length = values, np.array(lengths, np.int64)
        self._start = offsets_of(self._length)

    def batches(self, a: np.ndarray, b: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The pairs' positions, then their shorter and their longer rows as [place, pair]."""
        swap = self._length[a] > self._length[b]
        a, b = np.where(swap, b, a), np.where(swap, a, b)
        shape = self._length[a] << 32 | self._length[b]
        order = np.argsort(shape)
        for pairs in np.split(order, np.flatnonzero(np.diff(shape[order])) + 1):
            yield pairs, self._columns(a[pairs]), self._columns(b[pairs])

    def _columns(self, rows: np.ndarray) -> np.ndarray:
        return self._values[np.arange(self._length[rows[0]])[:, None] + self._start[rows]]


class AlignmentSimilarity:
    """The global alignment score of the unmodified sequences, over the lesser of their scores with themselves."""

    def __init__(self, peptides: Sequence[Peptide], matrix: str, gap_penalty: int) -> None:
        residues = [peptide.residues for peptide in peptides]
        self._sequences = _Ragged(_letters("".join(residues)), [len(sequence) for sequence in residues])
        self._matrix, self._gap = substitution_matrix(matrix).ravel(), gap_penalty
        self._unmodified = np.unique(residues, return_inverse=True)[1]
        everyone = np.arange(len(peptides))
        self._own_score = self._align(everyone, everyone)

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        ratio = np.maximum(self._align(a, b), 0) / np.maximum(np.minimum(self._own_score[a], self._own_score[b]), 1)
        return np.where(self._unmodified[a] == self._unmodified[b], 1.0, ratio)

    def _align(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Needleman-Wunsch. Cell (i, j) holds its score + gap * (i + j), so that gaps cost nothing on the way."""
        scores = np.zeros(len(a))
        gain = self._matrix + 2 * self._gap
        for pairs, shorter, longer in self._sequences.batches(a, b):
            row = np.zeros((len(longer) + 1, len(pairs)), np.int32)
            for letter in shorter.astype(np.intp):
                np.maximum(row[:-1] + gain[letter * 26 + longer], row[1:], out=row[1:])
                np.maximum.accumulate(row, out=row)
            scores[pairs] = row[-1] - self._gap * (len(shorter) + len(longer))
        return scores


class FragmentSimilarity:
    """The share of the shorter peptide's prefix and suffix masses that the other peptide also has.

    As in ConsensusID, every residue counts as a free amino acid, so fragments match only at equal length.
    Of two peptides of one length, the one with the lower code is matched to the other.
    """

    def __init__(self, peptides: Sequence[Peptide], tolerance: float, min_shared: int) -> None:
        masses = [peptide.free_residue_masses() for peptide in peptides]
        ladders = [np.sort(np.concatenate([np.cumsum(each), np.cumsum(each[::-1])])) for each in masses]
        # Sums in another order differ in their last bits; equal fragments must count once.
        self._ladders = _Ragged(np.concatenate(ladders).round(6), [len(ladder) for ladder in ladders])
        self._tolerance, self._min_shared = tolerance, min_shared

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        similarity = np.zeros(len(a))
        for pairs, shorter, longer in self._ladders.batches(a, b):
            matched, columns = np.zeros(longer.shape, bool), np.arange(len(pairs))
            for mass in shorter:
                distance = np.abs(longer - mass)
                nearest = distance.argmin(axis=0)
                matched[nearest, columns] |= distance[nearest, columns] <= self._tolerance
            shared = matched.sum(axis=0)
            similarity[pairs] = np.where(shared >= self._min_shared, shared / len(shorter), 0)
        return np.where(a == b, 1.0, similarity)
