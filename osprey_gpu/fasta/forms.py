"""The modified forms of peptides, in the codes of `PackedPeptides`.

A peptide of n residues has n + 2 sites: the N-terminus, each side chain and the C-terminus. A site carries one
modification at most, so a variable one takes the place of a fixed one. An isotope label does not count as one.
"""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.packed_peptides import RESIDUE, plain_alphabet
from osprey_gpu.chemistry.masses import RESIDUE_MASS, WATER
from osprey_gpu.chemistry.peptides import SHIFT_DA, to_shift
from osprey_gpu.fasta.cleavage import is_any_of
from osprey_gpu.fasta.digest import EqualLengthPeptides
from osprey_gpu.fasta.modifications import ALL_RESIDUES, Rule, read_rules
from osprey_gpu.fasta.settings import DigestSettings

_END_PLACE = {"n": 0, "c": -1}  # among a peptide's residues, and among its sites


@dataclass(frozen=True)
class Forms:
    peptide: np.ndarray  # ascending
    codes: np.ndarray  # uint16 [form, place]


class Modifier:
    """Puts a digest's modifications on peptides. A site's state is 0, or 1 + the index of a variable mass."""

    def __init__(self, settings: DigestSettings) -> None:
        self._fixed, self._variable = read_rules(settings.fixed_mods), read_rules(settings.variable_mods)
        self._max_variable = settings.max_variable_mods if self._variable else 0
        self._variable_masses = sorted({rule.mass for rule in self._variable})
        self._changed = {rule: self._changed_residues(rule) for rule in self._variable}
        code_of = {residue: code for code, residue in enumerate(plain_alphabet().tolist())}
        # [letter, side chain's state, terminus's state], for a residue inside ('') or at an end.
        self._codes = {terminus: self._code_table(terminus, code_of) for terminus in ("", "n", "c")}
        self.alphabet = np.array(list(code_of), RESIDUE)
        self.residue_masses = RESIDUE_MASS[self.alphabet["letter"]] + self.alphabet["shift"] * SHIFT_DA

    def with_fixed(self, letters: np.ndarray) -> np.ndarray:
        """The codes of peptides that have no variable modification."""
        codes = self._codes[""][:, 0, 0].take(letters)
        for terminus, place in _END_PLACE.items():
            codes[:, place] = self._codes[terminus][letters[:, place], 0, 0]
        return codes

    def masses_by_place(self, letters: np.ndarray) -> np.ndarray:
        """Of the residues with their fixed modifications, as float32 [place, peptide]."""
        mass_of = {end: self.residue_masses[codes[:, 0, 0]].astype(np.float32) for end, codes in self._codes.items()}
        masses = mass_of[""].take(letters.T)
        for terminus, place in _END_PLACE.items():
            masses[place] = mass_of[terminus][letters[:, place]]
        return masses

    def masses(self, codes: np.ndarray) -> np.ndarray:
        """A residue at a time, so that the sums are the same to the last bit on every machine."""
        masses = np.full(len(codes), WATER)
        for column in codes.T:
            masses += self.residue_masses.take(column)
        return masses

    def count_forms(self, peptides: EqualLengthPeptides) -> np.ndarray:
        """For each peptide, without making them: the elementary symmetric sums of its sites' numbers of choices."""
        with_so_many = np.zeros((self._max_variable + 1, len(peptides)))
        with_so_many[0] = 1
        if self._max_variable:
            for choices in np.sum(self._allowed_sites(peptides), axis=0).T:
                with_so_many[1:] += with_so_many[:-1] * choices
        return with_so_many.sum(axis=0)

    def forms(self, peptides: EqualLengthPeptides) -> Forms:
        if not self._max_variable:
            return Forms(np.arange(len(peptides)), self.with_fixed(peptides.letters))
        peptide, states = self._site_states(peptides)
        letters, side_chains = peptides.letters.take(peptide, axis=0), states[:, 1:-1]
        codes = self._codes[""][letters, side_chains, 0]
        for terminus, place in _END_PLACE.items():
            codes[:, place] = self._codes[terminus][letters[:, place], side_chains[:, place], states[:, place]]
        return Forms(peptide, codes)

    def _site_states(self, peptides: EqualLengthPeptides) -> tuple[np.ndarray, np.ndarray]:
        """Each form's peptide, and its states [form, site]. A round adds a modification after a form's last one."""
        allowed = self._allowed_sites(peptides)
        sites = np.arange(allowed[0].shape[1])
        peptide, last_site = np.arange(len(peptides)), np.full(len(peptides), -1)
        states = np.zeros(allowed[0].shape, np.uint8)
        all_peptides, all_states = [peptide], [states]
        for _ in range(self._max_variable):
            is_later = sites > last_site[:, None]
            added = [np.nonzero(is_allowed.take(peptide, axis=0) & is_later) for is_allowed in allowed]
            parent, last_site = np.concatenate(added, axis=1)
            new_state = np.repeat(np.arange(len(allowed)) + 1, [len(parents) for parents, _ in added])
            peptide, states = peptide[parent], states.take(parent, axis=0)
            states[np.arange(len(parent)), last_site] = new_state
            all_peptides.append(peptide)
            all_states.append(states)
        peptide = np.concatenate(all_peptides)
        order = np.argsort(peptide, kind="stable")
        return peptide[order], np.concatenate(all_states).take(order, axis=0)

    def _allowed_sites(self, peptides: EqualLengthPeptides) -> list[np.ndarray]:
        """For each variable mass, bool [peptide, site]."""
        count, length = peptides.letters.shape
        allowed = {mass: np.zeros((count, length + 2), bool) for mass in self._variable_masses}
        for rule, residues in self._changed.items():
            if not rule.terminus:
                allowed[rule.mass][:, 1:-1] |= is_any_of(peptides.letters, residues)
                continue
            place = _END_PLACE[rule.terminus]
            is_of_protein = peptides.starts_protein if rule.terminus == "n" else peptides.ends_protein
            has_residue = is_any_of(peptides.letters[:, place], residues)
            allowed[rule.mass][:, place] |= has_residue & is_of_protein if rule.only_of_protein else has_residue
        return list(allowed.values())

    def _changed_residues(self, rule: Rule) -> str:
        """A variable modification that is also fixed would give the same form twice."""
        state = 1 + self._variable_masses.index(rule.mass)
        shifts = {residue: self._shifts(rule.terminus, residue) for residue in rule.residues}
        return "".join(residue for residue, shift in shifts.items() if shift[state] != shift[0])

    def _shifts(self, terminus: str, residue: str) -> dict[int, int]:
        """The shift in each state that a site can have."""

        def at_site(rules: tuple[Rule, ...]) -> list[Rule]:
            return [rule for rule in rules if rule.terminus == terminus and residue in rule.residues]

        fixed = at_site(self._fixed)[:1]
        masses = {0: sum(rule.mass for rule in fixed)}
        for variable in at_site(self._variable):
            kept_mass = sum(rule.mass for rule in fixed if rule.is_label != variable.is_label)
            masses[1 + self._variable_masses.index(variable.mass)] = variable.mass + kept_mass
        return {state: int(to_shift(mass)) for state, mass in masses.items()}

    def _code_table(self, terminus: str, code_of: dict[tuple, int]) -> np.ndarray:
        """Modified residues that are new are added to `code_of`."""
        states = len(self._variable_masses) + 1
        table = np.zeros((256, states, states), np.uint16)
        for residue in ALL_RESIDUES:
            terminal_shifts = self._shifts(terminus, residue) if terminus else {0: 0}
            for side_state, side_shift in self._shifts("", residue).items():
                for end_state, end_shift in terminal_shifts.items():
                    ends = (end_shift, 0) if terminus == "n" else (0, end_shift)
                    modified = (ord(residue), side_shift + end_shift, *ends)
                    table[ord(residue), side_state, end_state] = code_of.setdefault(modified, len(code_of))
        return table
