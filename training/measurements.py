"""The public measurements that the predictor is trained on; docs/predictor.md names their sources."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.notation import parse_sequences
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.cpu_fallback.networks import SITE_IONS
from osprey_gpu.predict.losses import root_intensities

HELD_OUT_ONE_IN = 10
NITROGEN = 28.006148  # the drift gas
MASON_SCHAMP = 1059.62245  # CCS in A2 = MASON_SCHAMP z (1/K0) / sqrt(reduced mass), at a timsTOF's 305 K
LIBRARY_MZ = (200, 1800)  # the spectral libraries list no fragment outside this range
DDA_LIBRARY_MZ = (300, 1800)

# DeepPhospho's tables of times, and what its notation stands for. Its cysteines are carbamidomethylated.
DEEPPHOSPHO_TIMES = {
    "dp_rpe1_dda": "*RT_*-RPE1_DDA-seed0_811.txt",
    "dp_rpe1_dia": "*RT-RPE1_DIA-FullForFinetuning.txt",
    "dp_u2os_dia": "*RT-U2OS_DIA-FullForFinetuning.txt",
    "dp_dilution_dia": "*RT-Dilution_DIA-FullForFinetuning.txt",
}
DEEPPHOSPHO_NOTATION = {
    "@": "",
    "C": "C[Carbamidomethyl]",
    "*": "[Acetyl]-",
    "1": "M[Oxidation]",
    "2": "S[Phospho]",
    "3": "T[Phospho]",
    "4": "Y[Phospho]",
}


@dataclass(frozen=True)
class Measurements:
    peptides: Peptides
    charge: np.ndarray
    source: np.ndarray
    value: np.ndarray  # iRT, 1/K0, or spectra as root_intensities gives them

    @property
    def is_held_out(self) -> np.ndarray:
        """By residues with I as L, so all forms and charges of a peptide are on one side, in every table."""
        return self.peptides.hashes() % HELD_OUT_ONE_IN == 0

    def take(self, rows: np.ndarray) -> "Measurements":
        return Measurements(self.peptides.take(rows), self.charge[rows], self.source[rows], self.value[rows])


def peptides_of(modified_sequences: pa.Array | pa.ChunkedArray) -> Peptides:
    notation = parse_sequences(pa.chunked_array([modified_sequences]).cast(pa.string()).combine_chunks())
    return notation.peptides(np.array([shift.mass for shift in notation.shifts]))


def spectra(folder: Path) -> Measurements:
    tables = [pq.read_table(folder / name) for name in ("spectra.parquet", "spectra_general.parquet")]
    table = pa.concat_tables(tables, promote_options="permissive")
    peptides, charge = peptides_of(table["modified_sequence"]), table["charge"].to_numpy()
    observed = np.zeros((len(table), 2 * SITE_IONS, peptides.lengths.max() - 1), np.float32)
    for part, rows in zip(tables, (slice(len(tables[0])), slice(len(tables[0]), None)), strict=True):
        _fill_spectra(observed[rows], part, peptides.lengths[rows])
    source = table["source"].to_numpy()
    roots = root_intensities(pack_peptides([peptides]), charge, observed, LIBRARY_MZ)
    dda = np.flatnonzero(source == "dp_rpe1_dda")
    roots[dda] = root_intensities(pack_peptides([peptides.take(dda)]), charge[dda], observed[dda], DDA_LIBRARY_MZ)
    return Measurements(peptides, charge, source, roots)


def _fill_spectra(observed: np.ndarray, table: pa.Table, lengths: np.ndarray) -> None:
    def of_ions(column: str) -> np.ndarray:
        return pc.list_flatten(table[column]).to_numpy()

    spectrum = pc.list_parent_indices(table["intensity"]).to_numpy()
    ion_type, number, charge = of_ions("ion_type"), of_ions("ion_number").astype(int), of_ions("ion_charge")
    loss = of_ions("ion_loss") if "ion_loss" in table.column_names else np.full(len(spectrum), "")
    is_y, has_loss = ion_type == "y", loss == "1,H3PO4"
    kept = (is_y | (ion_type == "b")) & (has_loss | (loss == "")) & (charge <= 2) & (number < lengths[spectrum])
    kind = SITE_IONS * has_loss + 2 * is_y + charge - 1
    site = np.where(is_y, lengths[spectrum] - number, number) - 1
    observed[spectrum[kept], kind[kept], site[kept]] = of_ions("intensity")[kept]


def times(folder: Path, deepphospho: Path) -> Measurements:
    """Each source on its own scale."""
    tables = [pq.read_table(folder / "retention.parquet", columns=["source", "modified_sequence", "irt"])]
    for source, pattern in DEEPPHOSPHO_TIMES.items():
        paths = sorted(deepphospho.rglob(pattern))
        if not paths:
            raise SystemExit(f"{deepphospho} holds no {pattern}")
        table = pa.concat_tables(csv.read_csv(path, parse_options=csv.ParseOptions(delimiter="\t")) for path in paths)
        sequences = [text.translate(str.maketrans(DEEPPHOSPHO_NOTATION)) for text in table["IntPep"].to_pylist()]
        tables.append(pa.table([[source] * len(table), sequences, table["iRT"]], schema=tables[0].schema))
    table = pa.concat_tables(tables)
    peptides = peptides_of(table["modified_sequence"])
    return Measurements(peptides, np.ones(len(table), int), table["source"].to_numpy(), table["irt"].to_numpy())


def mobilities(folder: Path) -> Measurements:
    table = pq.read_table(folder / "ccs.parquet")
    common = r"\[(Oxidation|Carbamidomethyl|Acetyl|Phospho)\]"  # the other modifications have too few examples
    rest = pc.replace_substring_regex(table["modified_sequence"], common, "")
    table = table.filter(pc.invert(pc.match_substring(rest, "[")))
    peptides, charge = peptides_of(table["modified_sequence"]), table["charge"].to_numpy().astype(int)
    mass = peptides.masses()
    reduced_mass = mass * NITROGEN / (mass + NITROGEN)
    mobility = table["ccs"].to_numpy() * np.sqrt(reduced_mass) / (MASON_SCHAMP * charge)
    return Measurements(peptides, charge, np.full(len(charge), "timstof", object), mobility)
