"""FASTA files as people have them."""

import gzip
import json
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu.cli.dispatch import main
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.fasta import reader
from osprey_gpu.fasta.catalogue import digest_catalogue
from osprey_gpu.fasta.headers import read_header
from osprey_gpu.fasta.proteome import read_proteome
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.library.settings import LibrarySettings

CLEAN = ">sp|P1|A_HUMAN One OS=Homo sapiens GN=A\nMADEFGHKST\nVWYLNQR\n>P2 two -> three\nGHSTVDEFK\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fasta") / "proteins.fasta"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    ("text", "accession", "gene", "description"),
    [
        ("sp|P02768|ALBU_HUMAN Albumin OS=Homo sapiens OX=9606 GN=ALB PE=1 SV=2", "P02768", "ALB", "Albumin"),
        ("tr|A0A024-2|A0A024_HUMAN Isoform 2 OS=Homo sapiens", "A0A024-2", "", "Isoform 2"),
        ("ENSP01.4 pep gene:ENSG01 gene_symbol:ALB description:albumin [Source:HGNC]", "ENSP01.4", "ALB", "albumin"),
        ("ENSP01.4|ENST01.9|ENSG01.1|-|-|ALB-201|ALB|609", "ENSP01.4|ENST01.9|ENSG01.1|-|-|ALB-201|ALB|609", "ALB", ""),
        ("NP_000468.1 albumin [Homo sapiens]", "NP_000468.1", "", "albumin [Homo sapiens]"),
        ("lcl|NC_1_prot_1 [gene=thrL]", "lcl|NC_1_prot_1", "thrL", "[gene=thrL]"),
        (" my;protein\tfirst try ", "my,protein", "", "first try"),
    ],
)
def test_a_header_gives_accession_gene_and_description(text, accession, gene, description):
    header = read_header(text)
    assert (header.accession, header.gene, header.description) == (accession, gene, description)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \r\n\r\n") + "\x1a",
        CLEAN.replace(">sp", "\ufeff>sp").replace(">P2", "\ufeff>P2"),
        CLEAN.replace("VWYLNQR\n", "vwylnqr*"),
        CLEAN.replace("VWYLNQR", "; a remark > here\n  11 VWY\xa0LN--QR"),
        "# PEFF 1.0\n" + CLEAN.rstrip(),
    ],
)
def test_however_it_was_saved_it_gives_the_clean_files_records(saved, content):
    clean = reader.read_records(saved(CLEAN))
    assert [record.sequence for record in clean] == [b"MADEFGHKSTVWYLNQR", b"GHSTVDEFK"]
    assert reader.read_records(saved(content)) == clean


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no protein sequences"),
        (">P1\n>P2\n", "has no protein sequences"),
        ("Protein\tPeptide\nP1\tPEPTIDEK\n", "does not start with '>'"),
        (CLEAN + "sp|P3|C_HUMAN\nMADEK\n", r"line 6: '\|' is no amino acid"),
        (CLEAN + "PEPM[+16]K", r"line 6: '\[' is no amino acid"),
        (CLEAN + ">\nMADEK\n", "line 6: the protein has no name"),
        (">gene\n" + "acgtn" * 20, "holds DNA or RNA"),
        (">rev_P1\nMADEK\n", "only decoy proteins"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or incomplete gzip"),
    ],
)
def test_what_is_no_protein_fasta_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=rf"proteins\.fasta: .*{cause}"):
        read_proteome([saved(content)])


def test_too_many_records_are_refused(saved, monkeypatch):
    monkeypatch.setattr(reader, "MAX_RECORDS", 1)
    with pytest.raises(InputError, match="limit of 1 proteins"):
        reader.read_records(saved(CLEAN))


def test_decoys_and_repeats_are_left_out_and_contaminants_stay(saved, capsys):
    decoys = ("rev_sp|P1|A_HUMAN", "sp|DECOY_P1|A_HUMAN", "XXX_P1", "REV__P1", "sp|P1_REVERSED|A_HUMAN")
    text = CLEAN * 2 + "".join(f">{name}\nRQNLYWVTSK\n" for name in decoys)
    text += ">sp|P04618|REV_HV1H2\nWDEXFGHK\n>CON__P00761\nYDEFGHSK\n>empty\n"
    assert main(["inspect", str(saved(text)), "--json", "--missed-cleavages", "0", "--max-charge", "2"]) == 0
    described = json.loads(capsys.readouterr().out)
    counts = {"proteins": 4, "contaminants": 1, "decoys_left_out": 5, "repeats_left_out": 2, "empty_left_out": 1}
    counts |= {"unknown_residues": 1, "peptides": 5, "precursors": 5, "searchable": True}
    assert {key: described[key] for key in counts} == counts


def test_inspect_says_why_a_digest_cannot_be_searched(saved, capsys):
    assert main(["inspect", str(saved(CLEAN)), "--max-precursors", "3"]) == 0
    assert "It cannot be searched: the digest would hold" in capsys.readouterr().out


def test_two_sequences_under_one_accession_are_both_searched(saved, caplog):
    proteome = read_proteome([saved(CLEAN + ">P2\nWDEFGHSK\n")])
    assert [header.accession for header in proteome.headers] == ["P1", "P2"]
    assert proteome.protein_of_sequence.tolist() == [0, 1, 1]
    assert "the accession of another sequence" in caplog.text


@given(
    st.lists(st.tuples(st.text("abP1_.", min_size=1), st.text("ADEKMPXU", min_size=1, max_size=90)), min_size=1),
    st.integers(1, 80),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([str, str.lower]),
)
def test_what_is_written_is_read_back(saved, records, width, line_end, case):
    lines = [line for name, text in records for line in (f">{name} x", *textwrap.wrap(case(text), width))]
    found = reader.read_records(saved(line_end.join(lines)))
    assert [(record.header.accession, record.sequence.decode()) for record in found] == records


@settings(max_examples=100)
@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.binary(max_size=6) | st.text(">*;\nMX| ").map(str.encode))
def test_a_damaged_file_is_digested_or_refused_by_name(saved, place, lost, inserted):
    path = saved(CLEAN.encode()[:place] + inserted + CLEAN.encode()[place + lost :])
    try:
        catalogue = digest_catalogue([path], DigestSettings(max_length=10), LibrarySettings())
    except OspreyError as error:
        assert str(error).startswith(str(path))
    else:
        assert catalogue.is_decoy.mean() == 0.5
