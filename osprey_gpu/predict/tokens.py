"""The tokens that a network reads: one for each amino acid, and one for each modification that it has learned."""

import numpy as np

from osprey_gpu.chemistry.peptides import to_shift

LETTERS = b"^ACDEFGHIKLMNPQRSTVWY"  # token 0 is the N-terminus, and all beyond the peptide's ends
N_TERMINUS = LETTERS[0]
MAX_TOKENS = 40  # bounds the size of a tuned predictor

Modifications = tuple[tuple[int, int], ...]
"""(letter, shift in SHIFT_DA) of each token after those of LETTERS."""

_SAME_SHIFT = int(to_shift(0.005))  # libraries round masses; trimethyl and acetyl are 0.036 apart
_DEAMIDATION = int(to_shift(0.984016))
_DEAMIDATED = {ord("N"): ord("D"), ord("Q"): ord("E")}
_NEAREST_LETTER = {ord("J"): ord("L"), ord("U"): ord("C"), ord("O"): ord("K")}
# These never get a token. A light and a heavy form thus keep the same predictions, as isotopes change only the mass.
_PLAIN_SHIFTS = {
    ord("C"): to_shift(np.array([57.021464])),  # the cysteines of the training data are carbamidomethylated
    ord("K"): to_shift(np.array([4.025107, 6.020129, 8.014199])),
    ord("R"): to_shift(np.array([3.988140, 6.020129, 10.008269])),
    ord("L"): to_shift(np.array([3.018830, 6.020129, 7.017164])),
}


def plain_token(letter: int, shift: int) -> int:
    """What a residue behaves as until its modification is learned."""
    if abs(shift - _DEAMIDATION) < _SAME_SHIFT:
        letter = _DEAMIDATED.get(letter, letter)
    token = LETTERS.find(_NEAREST_LETTER.get(letter, letter))
    return token if token >= 0 else LETTERS.index(b"A")


def token_of(letter: int, shift: int, known: Modifications) -> int:
    for token, (known_letter, known_shift) in enumerate(known, start=len(LETTERS)):
        if letter == known_letter and abs(shift - known_shift) < _SAME_SHIFT:
            return token
    return plain_token(letter, shift)


def _parts(alphabet: np.ndarray) -> list[tuple[int, int]]:
    """Each code's residue and then its N-terminus, as (letter, shift)."""
    residues = alphabet[["letter", "shift", "n_term"]].tolist()
    return [part for letter, shift, n_term in residues for part in ((letter, shift - n_term), (N_TERMINUS, n_term))]


def tokens_of(alphabet: np.ndarray, known: Modifications) -> np.ndarray:
    """Two tokens for each code of an alphabet of packed peptides: the residue's and the N-terminus's."""
    return np.array([token_of(*part, known) for part in _parts(alphabet)], np.uint8)


def with_new_modifications(known: Modifications, alphabet: np.ndarray, codes: np.ndarray, fewest: int) -> Modifications:
    """`known`, and after them the others that `codes` hold at least `fewest` times, the commonest first."""
    counts: dict[tuple[int, int], int] = {}
    for part, count in zip(
        _parts(alphabet), np.bincount(codes, minlength=len(alphabet)).repeat(2).tolist(), strict=True
    ):
        counts[part] = counts.get(part, 0) + count
    for (letter, shift), count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        is_plain = any(abs(shift - plain) < _SAME_SHIFT for plain in _PLAIN_SHIFTS.get(letter, ()))
        is_new = shift != 0 and not is_plain and token_of(letter, shift, known) < len(LETTERS)
        if is_new and count >= fewest and len(LETTERS) + len(known) < MAX_TOKENS:
            known += ((letter, shift),)
    return known
