"""What an experiment has found, before proteins are inferred and the results are gathered."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.packed_peptides import PLAIN_CODES
from osprey_gpu.chemistry.common_modifications import CARBAMIDOMETHYL
from osprey_gpu.chemistry.peptides import SHIFT_DA
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.experiment.shortlist import Shortlist


@dataclass(frozen=True)
class Sites:
    """The sites that movable modifications could have. Matrices are [entry, site], padded with zeros."""

    names: tuple[str, ...]  # of the kinds; '' first
    kind: np.ndarray  # uint8
    place: np.ndarray  # uint8: in the peptide, from 0
    is_written: np.ndarray  # bool: the form has the modification there

    def take(self, rows: np.ndarray) -> "Sites":
        return Sites(self.names, self.kind[rows], self.place[rows], self.is_written[rows])


@dataclass(frozen=True)
class Channels:
    """The labels of the entries. Partners are the channels of one charge of one peptide."""

    names: tuple[str, ...]  # the first is the reference of the ratios
    channel: np.ndarray  # for each entry; -1 if it has no partners
    partners: np.ndarray  # for each entry: a number that it shares with its partners alone

    def take(self, rows: np.ndarray) -> "Channels":
        return Channels(self.names, self.channel[rows], self.partners[rows])


@dataclass(frozen=True)
class Findings:
    """All entries are those of this catalogue: the search's, or one of the forms that were told apart."""

    catalogue: Catalogue
    consensus: Consensus
    shortlist: Shortlist
    runs: Sequence[ReconciledRun]
    searched_entry: np.ndarray  # for each row of the shortlist: the entry of the search's catalogue that found it
    sites: Sites | None = None
    channels: Channels | None = None
    is_rejected: np.ndarray | None = None  # for each entry: a channel that fails the experiment's FDR

    @classmethod
    def of_search(
        cls, catalogue: Catalogue, consensus: Consensus, shortlist: Shortlist, runs: Sequence[ReconciledRun]
    ) -> "Findings":
        return cls(catalogue, consensus, shortlist, runs, shortlist.entry)

    @property
    def may_have_forms(self) -> bool:
        """Whether the catalogue has any modification but that of alkylated cysteines."""
        modified = self.catalogue.peptides.alphabet[PLAIN_CODES:]
        is_alkylation = np.abs(modified["shift"] * SHIFT_DA - CARBAMIDOMETHYL.mass) < 0.01
        return not (is_alkylation & (modified["letter"] == ord("C"))).all()
