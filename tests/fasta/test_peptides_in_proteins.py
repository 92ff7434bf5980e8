"""Given peptides in a FASTA: a library's proteins, and a site's position."""

import re

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics.mass import fast_mass

from osprey_gpu.errors import InputError
from osprey_gpu.fasta import occurrences
from osprey_gpu.fasta.annotate import with_fasta_proteins
from osprey_gpu.fasta.positions import describe_proteins, peptide_starts
from osprey_gpu.fasta.proteome import Sequences, read_proteome
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings

PROTEINS = """\
>sp|P1|ONE_HUMAN First OS=Homo sapiens GN=ONE
MAELDGHSKWWAELDGHSKNDYFTVQRGG
>sp|P2|TWO_HUMAN Second OS=Homo sapiens GN=TWO
GGAELDGHSKAEIDGHSK
>P3
WWAELDGHSKGGGSTVEDHFYGG
"""


@pytest.fixture
def fasta(tmp_path):
    (tmp_path / "proteins.fasta").write_text(PROTEINS)
    return [tmp_path / "proteins.fasta"]


def library_of(folder, sequences):
    rows = ["ModifiedPeptide\tPrecursorCharge\tTr_recalibrated\tProteinID\tFragmentType\tFragmentSeriesNumber\t"]
    rows[0] += "FragmentCharge\tLibraryIntensity\tPrecursorMz\tProductMz"
    for sequence in sequences:
        for number in range(2, 7):
            mz = fast_mass(sequence, charge=2), fast_mass(sequence[-number:], ion_type="y", charge=1)
            rows.append(f"{sequence}\t2\t10\told\ty\t{number}\t1\t{number}\t{mz[0]}\t{mz[1]}")
    (folder / "library.tsv").write_text("\n".join(rows))
    return open_library(folder / "library.tsv", LibrarySettings())[0]


@given(st.lists(st.text("AIL", max_size=12)), st.lists(st.text("AIL", max_size=60), min_size=1))
def test_a_peptide_is_found_wherever_it_occurs(peptides, proteins):
    letters = Sequences.joined([protein.encode() for protein in proteins]).letters
    peptides += [protein[2:20] for protein in proteins]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(occurrences, "_PLACE_BITS", 4)  # so that peptides straddle the index's stretches
        found = occurrences.find_occurrences(pa.array(peptides, pa.string()), letters)
    text = letters.tobytes().decode().replace("I", "L")
    expected = [
        (number, match.start())
        for number, peptide in enumerate(peptides)
        for match in re.finditer(f"(?={peptide.replace('I', 'L')})", text)
        if peptide
    ]
    assert list(zip(*found, strict=True)) == expected


def test_a_library_takes_the_proteins_in_which_the_enzyme_makes_its_peptides(tmp_path, fasta, caplog):
    library = library_of(tmp_path, ["AELDGHSK", "NDYFTVQR", "STVEDHFY", "HHDEFGWK"])
    with caplog.at_level("INFO"):
        catalogue = with_fasta_proteins(library, fasta, DigestSettings())
    entries = np.arange(len(catalogue))
    columns = catalogue.sequences(catalogue.target), catalogue.proteins(entries), catalogue.genes(entries)
    assert catalogue.is_decoy.sum() == 4 and catalogue.content_hash == library.content_hash
    assert set(zip(*(column.to_pylist() for column in columns), strict=True)) == {
        ("AELDGHSK", "P1;P2", "ONE;TWO"),
        ("NDYFTVQR", "P1", "ONE"),
        ("STVEDHFY", "P3", ""),
        ("HHDEFGWK", "old", ""),
    }
    assert "holds 3 of the library's 4 peptides" in caplog.text


def test_a_fasta_of_another_species_is_refused(tmp_path, fasta):
    with pytest.raises(InputError, match="none of the library's peptides"):
        with_fasta_proteins(library_of(tmp_path, ["HHDEFGWK"]), fasta, DigestSettings())


def test_a_peptide_starts_where_the_enzyme_makes_it(fasta):
    accessions = pa.array(["P1", "sp|P2|TWO_HUMAN", "P3", "P9", None, "P2"])
    sequences = pa.array(["AELDGHSK"] * 5 + ["NDYFTVQR"])
    assert peptide_starts(read_proteome(fasta), sequences, accessions).tolist() == [2, 11, 3, 0, 0, 0]
    assert not len(peptide_starts(read_proteome(fasta), sequences[:0], accessions[:0]))


def test_proteins_are_described_by_accession(fasta):
    assert describe_proteins(read_proteome(fasta), pa.array(["P2", "P9"])).to_pylist() == [
        {"name": "TWO_HUMAN", "gene": "TWO", "description": "Second", "length": 18},
        {"name": None, "gene": None, "description": None, "length": None},
    ]
