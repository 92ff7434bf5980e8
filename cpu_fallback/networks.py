"""The forward pass of the predictor's networks (kernels/networks.cuh), which their training shares."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from osprey_gpu.kernels.layout import CONSTANTS

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_CHAIN, MARGIN, SITE_IONS = CONSTANTS["MAX_CHAIN"], CONSTANTS["CHAIN_MARGIN"], CONSTANTS["SITE_IONS"]
SITE_PLACES, CHARGE_STATES = CONSTANTS["SITE_PLACES"], CONSTANTS["CHARGE_STATES"]
ANYWHERE, BEFORE, FIRST, LAST, NEARBY = (
    CONSTANTS[f"{role}_ROLE"] for role in ("ANYWHERE", "BEFORE", "FIRST", "LAST", "NEARBY")
)
FIRST_TOKEN_ROW = 2 * SITE_PLACES + CHARGE_STATES

Layers = list[tuple[np.ndarray, np.ndarray]]
"""Weights [in, out] and biases [out]."""


@dataclass(frozen=True)
class Shape:
    reach: int  # residues seen one by one on each side of a site
    widths: tuple[int, ...]  # of the embeddings, and of each layer after them
    is_pooled: bool  # the layers work on the sum over a peptide's sites

    @property
    def roles(self) -> int:
        return NEARBY + 2 * self.reach

    def size(self, tokens: int) -> int:
        layers = sum(inputs * outputs + _whole_strips(outputs) for inputs, outputs in pairwise(self.widths))
        return layers + (FIRST_TOKEN_ROW + tokens * self.roles) * self.widths[0]

    def split(self, weights: np.ndarray) -> tuple[Layers, np.ndarray]:
        """Views of one fold's flat weights: the layers, and the table of embeddings."""
        layers = []
        for depth, (inputs, outputs) in enumerate(pairwise(self.widths), start=2):
            matrix, weights = weights[: inputs * outputs], weights[inputs * outputs :]
            is_last = depth == len(self.widths)
            matrix = matrix.reshape(outputs, inputs).T if is_last else matrix.reshape(inputs, outputs)
            layers.append((matrix, weights[:outputs]))
            weights = weights[_whole_strips(outputs) :]
        return layers, weights.reshape(-1, self.widths[0])


def _whole_strips(count: int) -> int:
    return count + -count % CONSTANTS["STRIP"]


_DENSE = CONSTANTS["DENSE_WIDTH"]
SHAPES = {
    "sketch": Shape(CONSTANTS["SKETCH_REACH"], (CONSTANTS["SKETCH_WIDTH"], SITE_IONS), False),
    "fragment": Shape(CONSTANTS["FRAGMENT_REACH"], (CONSTANTS["FRAGMENT_WIDTH"], _DENSE, _DENSE, 2 * SITE_IONS), False),
    "time": Shape(CONSTANTS["TIME_REACH"], (CONSTANTS["TIME_WIDTH"], _DENSE, 1), True),
    "mobility": Shape(CONSTANTS["MOBILITY_REACH"], (CONSTANTS["MOBILITY_WIDTH"], _DENSE, 1), True),
}


def places_in_peptide(lengths: np.ndarray) -> np.ndarray:
    """[peptide, MAX_CHAIN]: where each place of the chain lies in the peptide, which may have a middle left out."""
    place = np.arange(MAX_CHAIN)
    return place + (place >= MAX_CHAIN // 2) * np.maximum(lengths - MAX_CHAIN, 0)[:, None]


@dataclass(frozen=True)
class Chains:
    """Peptides as a network's tokens."""

    tokens: np.ndarray  # uint8 [peptide, MARGIN + MAX_CHAIN + MARGIN]
    lengths: np.ndarray  # at most MAX_CHAIN
    charge: np.ndarray

    def take(self, rows: np.ndarray) -> "Chains":
        return Chains(self.tokens[rows], self.lengths[rows], self.charge[rows])


def chains_of(
    first: np.ndarray, lengths: np.ndarray, codes: np.ndarray, tokens: np.ndarray, charge: np.ndarray
) -> Chains:
    """The peptides that begin at codes[first]. `tokens` has two for each code: the residue's and the N-terminus's."""
    places = places_in_peptide(lengths)
    of_residue, of_terminus = tokens.reshape(-1, 2).T
    chain = np.zeros((len(first), MAX_CHAIN + 2 * MARGIN), np.uint8)
    chain[:, MARGIN:-MARGIN] = of_residue[codes.take(first[:, None] + places, mode="clip")] * (
        places < lengths[:, None]
    )
    chain[:, MARGIN - 1] = of_terminus[codes[first]]
    return Chains(chain, np.minimum(lengths, MAX_CHAIN), charge)


class Sites:
    """The cleavage sites of some peptides, one to a row, and the embeddings that each one sums."""

    def __init__(self, chains: Chains, shape: Shape, table_rows: int) -> None:
        counts = chains.lengths - 1
        self.peptide, self.place = np.nonzero(np.arange(MAX_CHAIN) < counts[:, None])
        self.of_peptides = _selector(np.arange(len(self.place)), counts, len(self.place))  # [peptide, site]
        row_of = FIRST_TOKEN_ROW + chains.tokens.astype(np.int32) * shape.roles

        window = np.arange(2 * shape.reach)
        window_start = self.peptide * row_of.shape[1] + self.place + MARGIN + 1 - shape.reach
        nearby = row_of.take(window_start[:, None] + window) + NEARBY + window
        from_n = np.minimum(self.place, SITE_PLACES - 1)
        from_c = SITE_PLACES + np.minimum(counts[self.peptide] - 1 - self.place, SITE_PLACES - 1)
        local = np.column_stack([nearby, from_n, from_c])
        self.local = _selector(local.ravel(), np.full(len(local), local.shape[1]), table_rows)  # [site, table row]

        of_charge = 2 * SITE_PLACES + np.clip(chains.charge, 1, CHARGE_STATES) - 1
        last = row_of[np.arange(len(counts)), MARGIN + counts]
        whole = np.column_stack([of_charge, row_of[:, MARGIN] + FIRST, last + LAST, row_of[:, MARGIN - 1 :] + ANYWHERE])
        terms = chains.lengths + 4  # the residues, the N-terminus and the first three columns
        self.whole = _selector(whole[np.arange(whole.shape[1]) < terms[:, None]], terms, table_rows)

        self.before_rows = slice(FIRST_TOKEN_ROW + BEFORE, None, shape.roles)
        seen = np.zeros((len(self.place) + 1, (table_rows - FIRST_TOKEN_ROW) // shape.roles), np.float32)
        seen[np.arange(1, len(seen)), chains.tokens[self.peptide, MARGIN + self.place]] = 1
        np.cumsum(seen, axis=0, out=seen)
        self.before = seen[1:] - seen[np.arange(len(self.place)) - self.place]  # [site, token]: counts up to the site

    def embed(self, table: np.ndarray) -> np.ndarray:
        total = self.local @ table
        total += self.before @ table[self.before_rows]
        total += (self.whole @ table)[self.peptide]
        return total


def _selector(columns: np.ndarray, counts: np.ndarray, width: int) -> "csr_array":
    """A sparse matrix whose row i has ones in the next counts[i] of `columns`."""
    from scipy.sparse import csr_array

    ends = np.append(0, np.cumsum(counts)).astype(np.int32)
    return csr_array((np.ones(len(columns), np.float32), columns.astype(np.int32), ends), (len(counts), width))


def activations(shape: Shape, weights: np.ndarray, chains: Chains) -> tuple[Sites, list[np.ndarray]]:
    """The sites' first layer, the input of each further layer, and the output: [site or peptide, outputs]."""
    layers, table = shape.split(weights)
    sites = Sites(chains, shape, len(table))
    first = sites.embed(table)
    np.maximum(first, 0, out=first)
    values = [first, sites.of_peptides @ first / CONSTANTS["POOLED_SITES"] if shape.is_pooled else first]
    for depth, (matrix, bias) in enumerate(layers, start=1):
        output = values[-1] @ matrix
        output += bias
        values.append(output if depth == len(layers) else np.maximum(output, 0, out=output))
    return sites, values


def outputs(shape: Shape, weights: np.ndarray, chains: Chains, fold: np.ndarray) -> np.ndarray:
    """[peptide] if pooled, else [peptide, ion kind, site]; each by its own fold of the weights [fold, size]."""
    at_once = 512  # peptides whose activations fit the cache
    result = np.zeros(len(fold) if shape.is_pooled else (len(fold), shape.widths[-1], MAX_CHAIN), np.float32)
    for number, of_fold in enumerate(weights):
        members = np.flatnonzero(fold % len(weights) == number)
        for start in range(0, len(members), at_once):
            rows = members[start : start + at_once]
            sites, values = activations(shape, of_fold, chains.take(rows))
            if shape.is_pooled:
                result[rows] = values[-1][:, 0]
            else:
                result[rows[sites.peptide], :, sites.place] = values[-1]
    return result
