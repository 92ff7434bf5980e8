"""The channels of an experiment, from text such as `heavy=Lys8@K;Arg10@R`, and how each one marks a peptide."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.forms import either
from osprey_gpu.chemistry.common_modifications import KNOWN
from osprey_gpu.chemistry.peptides import Peptides, to_shift
from osprey_gpu.fasta.modifications import Rule, check_fixed, read_rules

MAX_CHANNELS = 16
SAME_SHIFT = int(to_shift(0.002))  # libraries round their masses
NO_CHANNEL = -1

_CHANNEL = re.compile(r"([A-Za-z0-9][\w+-]{0,29}) *= *(.*)", re.ASCII)
_EXAMPLE = "as in light=none or heavy=Lys8@K;Arg10@R"
_SIDE_CHAIN, _N_TERM, _C_TERM = range(3)


@dataclass(frozen=True)
class Scheme:
    """A tag (dimethyl, mTRAQ) needs a free site. Heavy isotopes are in the residue, whatever else it carries."""

    names: tuple[str, ...] = ()  # the first is the reference of the ratios
    rules: tuple[tuple[Rule, ...], ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    def stripped(self, peptides: Peptides) -> Peptides:
        """Without the labels of any channel."""
        parts = _parts(peptides)
        for rule in sorted({rule for rules in self.rules for rule in rules}):
            part, sites = _sites(peptides, rule)
            rest = parts[part, sites] - to_shift(rule.mass)
            for other in _companions(rule):
                parts[part, sites[np.abs(rest - other) <= SAME_SHIFT]] = other
        return _joined(peptides, parts)

    def labelled(self, bare: Peptides, channel: np.ndarray) -> Peptides:
        """Each of the stripped peptides in its channel; as it is, for NO_CHANNEL."""
        parts, channel_of_residue = _parts(bare), np.repeat(channel, bare.lengths)
        for number, rules in enumerate(self.rules):
            for rule in rules:
                part, sites = _sites(bare, rule)
                sites = sites[(channel_of_residue[sites] == number) & (rule.is_label | (parts[part, sites] == 0))]
                parts[part, sites] += to_shift(rule.mass)
        return _joined(bare, parts)

    def split(self, peptides: Peptides) -> tuple[Peptides, np.ndarray]:
        """The stripped peptides and their channels, from which `labelled` gives them back.

        A peptide that fits no channel, as a partly labelled one, or that fits several, stays as it is: NO_CHANNEL.
        """
        if not len(self) or not len(peptides):
            return peptides, np.full(len(peptides), NO_CHANNEL)
        bare = self.stripped(peptides)
        in_each = (self.labelled(bare, np.full(len(bare), channel)) for channel in range(len(self)))
        fits = np.array([bare.sums(np.abs(each.shift - peptides.shift) > SAME_SHIFT) == 0 for each in in_each])
        has_channel = fits.sum(axis=0) == 1
        return either(has_channel, bare, peptides), np.where(has_channel, fits.argmax(axis=0), NO_CHANNEL)


def read_scheme(texts: Iterable[str]) -> Scheme:
    """Raises ValueError with what was expected."""
    channels: dict[str, tuple[Rule, ...]] = {}
    for text in texts:
        if not (parts := _CHANNEL.fullmatch(text.strip())):
            raise ValueError(f"expected a channel's name and its modifications, {_EXAMPLE}")
        if parts[1] in channels:
            raise ValueError(f"two channels are named {parts[1]}")
        rules = read_rules(each for each in parts[2].split(";") if each.strip().lower() not in ("", "none"))
        check_fixed(rules)
        if rules in channels.values():
            raise ValueError(f"channel {parts[1]} has the same labels as another")
        channels[parts[1]] = rules
    if not 2 <= len(channels) <= MAX_CHANNELS:
        raise ValueError(f"expected 2 to {MAX_CHANNELS} channels, {_EXAMPLE}")
    return Scheme(tuple(channels), tuple(channels.values()))


def side_chain_shifts(peptides: Peptides) -> np.ndarray:
    """Of each residue, without what its terminus carries."""
    return _parts(peptides)[_SIDE_CHAIN]


def _parts(peptides: Peptides) -> np.ndarray:
    """The shifts as [(side chain, N-terminus, C-terminus), residue]."""
    parts = np.zeros((3, len(peptides.shift)), np.int32)
    parts[_N_TERM, peptides.offsets[:-1]] = peptides.n_term
    parts[_C_TERM, peptides.offsets[1:] - 1] = peptides.c_term
    parts[_SIDE_CHAIN] = peptides.shift - parts[_N_TERM] - parts[_C_TERM]
    return parts


def _joined(peptides: Peptides, parts: np.ndarray) -> Peptides:
    ends = parts[_N_TERM, peptides.offsets[:-1]], parts[_C_TERM, peptides.offsets[1:] - 1]
    return Peptides(peptides.offsets, peptides.residues, parts.sum(axis=0, dtype=np.int32), *ends)


def _sites(peptides: Peptides, rule: Rule) -> tuple[int, np.ndarray]:
    """The part of a residue that the rule labels, and which residues."""
    has_letter = np.isin(peptides.residues, list(rule.residues.encode()))
    if not rule.terminus:
        return _SIDE_CHAIN, np.flatnonzero(has_letter)
    part, ends = (_N_TERM, peptides.offsets[:-1]) if rule.terminus == "n" else (_C_TERM, peptides.offsets[1:] - 1)
    return _SIDE_CHAIN if rule.is_label else part, ends[has_letter[ends]]


def _companions(rule: Rule) -> list[int]:
    """The shifts that a site can have beside this label."""
    if not rule.is_label:
        return [0]
    common = (known for known in KNOWN if set(known.sites) & set(rule.residues))
    return [0, *(int(to_shift(known.mass)) for known in common if not known.names.startswith("Label:"))]
