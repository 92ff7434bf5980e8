"""The public measurements that the predictor is trained on; docs/predictor.md names their sources."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.notation import parse_sequences
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.cpu_fallback.networks import SITE_IONS
from osprey_gpu.predict.losses import root_intensities

HELD_OUT_ONE_IN = 10
NITROGEN = 28.006148  # the drift gas
MASON_SCHAMP = 1059.62245  # CCS in A2 = MASON_SCHAMP z (1/K0) / sqrt(reduced mass), at a timsTOF's 305 K
LIBRARY_MZ = (300, 1800)  # the spectral libraries list no fragment outside this range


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
    no_loss = pa.ListArray.from_arrays(
        tables[1]["ion_type"].combine_chunks().offsets, [""] * len(pc.list_flatten(tables[1]["ion_type"]))
    )
    table = pa.concat_tables([tables[0], tables[1].append_column("ion_loss", no_loss)], promote_options="permissive")
    peptides, charge = peptides_of(table["modified_sequence"]), table["charge"].to_numpy()
    spectrum = pc.list_parent_indices(table["intensity"]).to_numpy()
    ion = {
        name: pc.list_flatten(table[name])
        for name in table.column_names
        if name.startswith("i") and name != "instrument"
    }
    is_b, is_y = (pc.equal(ion["ion_type"], letter).to_numpy() for letter in "by")
    is_whole, has_loss = (pc.equal(ion["ion_loss"], name).to_numpy() for name in ("", "1,H3PO4"))
    number, ion_charge = ion["ion_number"].to_numpy().astype(int), ion["ion_charge"].to_numpy()
    kept = (is_b | is_y) & (is_whole | has_loss) & (ion_charge <= 2) & (number < peptides.lengths[spectrum])
    kind = SITE_IONS * has_loss + 2 * is_y + ion_charge - 1
    site = np.where(is_y, peptides.lengths[spectrum] - number, number) - 1
    observed = np.zeros((len(table), 2 * SITE_IONS, peptides.lengths.max() - 1), np.float32)
    observed[spectrum[kept], kind[kept], site[kept]] = ion["intensity"].to_numpy()[kept]
    roots = root_intensities(pack_peptides([peptides]), charge, observed, LIBRARY_MZ)
    return Measurements(peptides, charge, table["source"].to_numpy(), roots)


def times(folder: Path) -> Measurements:
    """All on the Pan-Human library's iRT scale."""
    table = pq.read_table(folder / "retention.parquet")
    peptides, source, irt = (
        peptides_of(table["modified_sequence"]),
        table["source"].to_numpy(),
        table["irt"].to_numpy().copy(),
    )
    reference, other = source == "pan_human", source != "pan_human"
    hashes = peptides.hashes()
    _, in_reference, in_other = np.intersect1d(hashes[reference], hashes[other], return_indices=True)
    irt[other] = np.polyval(np.polyfit(irt[other][in_other], irt[reference][in_reference], 3), irt[other])
    return Measurements(peptides, np.ones(len(irt), int), source, irt)


def mobilities(folder: Path) -> Measurements:
    table = pq.read_table(folder / "ccs.parquet")
    names = pc.replace_substring_regex(
        table["modified_sequence"], r"\[(Oxidation|Carbamidomethyl|Acetyl|Phospho)\]", ""
    )
    table = table.filter(pc.invert(pc.match_substring(names, "[")))  # the other modifications have too few examples
    peptides, charge = peptides_of(table["modified_sequence"]), table["charge"].to_numpy().astype(int)
    mass = peptides.masses()
    reduced_mass = mass * NITROGEN / (mass + NITROGEN)
    mobility = table["ccs"].to_numpy() * np.sqrt(reduced_mass) / (MASON_SCHAMP * charge)
    return Measurements(peptides, charge, np.full(len(charge), "timstof", object), mobility)
