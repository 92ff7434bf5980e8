from types import SimpleNamespace

import numpy as np

from osprey_gpu.config import Config
from osprey_gpu.fasta.catalogue import digest_catalogue
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.results.homologues import protein_evidence
from osprey_gpu.results.proteins import infer_proteins


def test_a_homologue_vouches_for_its_protein_only_if_it_elutes_apart(tmp_path):
    peptides = {  # score, minutes
        "LTMQNLNDR": (18, 5.0),
        "VTMQNINDR": (14, 5.02),  # the same y ions, at the same time
        "ATMQNLNDR": (13, 7.0),
        "LTMQNLEEK": (12, 4.99),  # the same b ions
        "GSPEAFWDK": (11, 5.0),
    }
    fasta = tmp_path / "paralogues.fasta"
    fasta.write_text("".join(f">P{number}\n{sequence}\n" for number, sequence in enumerate(peptides)))
    catalogue = digest_catalogue([fasta], DigestSettings(max_charge=2), LibrarySettings())
    entry = np.arange(catalogue.targets)
    score, rt = np.array([peptides[sequence] for sequence in catalogue.sequences(entry).to_pylist()]).T
    widths = dict.fromkeys(["minutes_before", "minutes_after"], np.full(len(entry), 0.1))
    evidence = protein_evidence(SimpleNamespace(entry=entry, score=score, common_rt=rt, **widths), entry, catalogue)
    groups = infer_proteins(entry, evidence, catalogue, Config(protein_fdr=0.5)).table
    assert groups.filter(groups["passes"])["group"].to_pylist() == ["P0", "P2", "P4"]
