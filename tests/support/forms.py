"""Small simulated experiments of modified and labelled peptides. Every mass comes from pyteomics."""

import re
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from pyteomics import mass

from osprey_gpu.demo.acquisition import Analytes, acquire
from osprey_gpu.demo.design import Design
from osprey_gpu.demo.mzml import write_mzml
from support.cli import write_rows

PHOSPHO, PHOSPHORIC_ACID = 79.966331, mass.calculate_mass(formula="H3PO4")
MZ_RANGE, MINUTES, LONGEST = (500, 700), 6, 14
DESIGN = Design(gradient_minutes=MINUTES, window_width_mz=50, cycle_seconds=1.5, peak_sigma_seconds=2, noise_peaks=60)


@dataclass(frozen=True)
class Form:
    sequence: str
    shifts: tuple  # of each residue

    @classmethod
    def of(cls, sequence, shift_at=()):
        return cls(sequence, tuple(round(dict(shift_at).get(place, 0), 5) for place in range(len(sequence))))

    def __str__(self):
        pairs = zip(self.sequence, self.shifts, strict=True)
        return "".join(letter + (f"[{shift:+.5f}]" if shift else "") for letter, shift in pairs)

    @property
    def mz(self):
        return mass.fast_mass(self.sequence, charge=2) + sum(self.shifts) / 2

    def ions(self):
        """(type, number, m/z, whether it holds pS or pT) of every b and y ion."""
        for number in range(2, len(self.sequence)):
            for kind, part in (("b", slice(number)), ("y", slice(-number, None))):
                residues, shifts = self.sequence[part], self.shifts[part]
                is_labile = any(r in "ST" and abs(s - PHOSPHO) < 0.01 for r, s in zip(residues, shifts, strict=True))
                yield kind, number, mass.fast_mass(residues, kind, 1) + sum(shifts), is_labile


def rounded(modified_sequence):
    return re.sub(r"[+-][\d.]+", lambda shift: f"{float(shift[0]):+.2f}", str(modified_sequence))


def draw_peptides(rng, count, letters, added_mz):
    """Sequences whose doubly charged m/z stays in range when up to `added_mz` is added."""
    found = {}
    while len(found) < count:
        sequence = "".join(rng.choice(list(letters), rng.integers(8, LONGEST - 1))) + rng.choice(["K", "R"])
        if MZ_RANGE[0] + 1 < mass.fast_mass(sequence, charge=2) < MZ_RANGE[1] - added_mz - 1:
            found[sequence] = None
    return list(found)


class Simulation:
    """All forms of a peptide have its ions' intensities, and its time unless they are given a delay."""

    def __init__(self, folder, sequences, seed=0):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        self.protein = {sequence: f"P{number // 5}" for number, sequence in enumerate(sequences)}
        self.rt = dict(zip(sequences, self.rng.uniform(0.7, MINUTES - 0.9, len(sequences)), strict=True))
        self.library_rt = {sequence: 20 * self.rng.normal(rt, 0.12) for sequence, rt in self.rt.items()}
        self.pattern = {sequence: self._pattern(sequence) for sequence in sequences}

    def _pattern(self, sequence):
        pattern = self.rng.lognormal(0, 0.6, 2 * len(sequence) - 4) * np.tile([0.4, 1], len(sequence) - 2)
        return pattern / pattern.max()

    def write_library(self, forms):
        rows = []
        for form in forms:
            ions, pattern = list(form.ions()), self.pattern[form.sequence]
            shared = {"ModifiedPeptide": str(form), "PrecursorMz": form.mz, "PrecursorCharge": 2}
            shared |= {"Tr_recalibrated": self.library_rt[form.sequence], "ProteinID": self.protein[form.sequence]}
            for ion in np.argsort(-pattern)[:12]:
                names = dict(zip(("FragmentType", "FragmentNumber", "FragmentMz"), ions[ion], strict=False))
                rows.append(shared | names | {"FragmentCharge": 1, "RelativeIntensity": pattern[ion]})
        write_rows(self.folder / "library.tsv", rows)

    def write_fasta(self):
        proteins = {}
        for sequence, protein in self.protein.items():
            proteins[protein] = proteins.get(protein, "MK") + sequence
        (self.folder / "proteins.fasta").write_text("".join(f">{name}\n{text}\n" for name, text in proteins.items()))
        return proteins

    def write_run(self, name, sample):
        """`sample` gives each form its height and its delay in minutes."""
        mz, intensity = np.zeros((2, len(sample), 2, 2 * LONGEST))
        for row, form in enumerate(sample):
            _, _, own_mz, is_labile = map(np.array, zip(*form.ions(), strict=True))
            mz[row, :, : len(own_mz)] = own_mz, own_mz - PHOSPHORIC_ACID
            intensity[row, :, : len(own_mz)] = self.pattern[form.sequence] * [1 - 0.3 * is_labile, 0.3 * is_labile]
        mz, intensity = mz.reshape(len(sample), -1), intensity.reshape(len(sample), -1)
        precursors = SimpleNamespace(
            mz=np.array([form.mz for form in sample]),
            charge=np.full(len(sample), 2),
            fragment_mz=mz,
            fragment_intensity=intensity,
            fragment_charge=np.ones(mz.shape, int),
        )
        height, delay = np.array(list(sample.values())).T
        apex_rt = np.array([self.rt[form.sequence] for form in sample]) + delay
        write_mzml(acquire(self.rng, Analytes(precursors, apex_rt, height), DESIGN, MZ_RANGE), self.folder / name)
