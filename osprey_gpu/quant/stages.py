"""The stages of a quantification, each of which writes its own tables."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant import blocks, correction, stats
from osprey_gpu.quant.columns import Merged
from osprey_gpu.quant.outputs import Outputs
from osprey_gpu.quant.peptide_rollup import PeptideQuantities, rollup_transitions_to_peptides
from osprey_gpu.quant.protein_groups import Groups, protein_rows, theoretical_peptides
from osprey_gpu.quant.protein_rollup import rollup_to_proteins
from osprey_gpu.quant.samples import Samples
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.quant.tables import Quantities
from osprey_gpu.quant.transitions import Transitions
from osprey_gpu.quant.validation import Validation

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RawPeptides:
    """Before any correction. The matrices are those of PeptideQuantities, for the quantified peptides."""

    raw: Quantities
    uncertainty: np.ndarray
    quality: np.ndarray | None

    def of_samples(self, chosen: np.ndarray) -> "RawPeptides":
        raw = Quantities(self.raw.about, self.raw.samples[chosen], self.raw.log2[:, chosen])
        return RawPeptides(raw, self.uncertainty[:, chosen], None if self.quality is None else self.quality[:, chosen])


def roll_up_peptides(
    out: Outputs, transitions: Transitions, merged: Merged, samples: Samples, from_search: PeptideQuantities | None
) -> RawPeptides:
    settings, workers = out.settings.transition_rollup, out.settings.processing.n_workers
    rollup = from_search or rollup_transitions_to_peptides(transitions, settings, samples.types, workers, out.folder)
    kept = np.flatnonzero(stats.counts(rollup.log2) > 0)
    if not len(kept):
        raise OspreyError(
            f"no peptide has enough transitions (transition_rollup.min_transitions is {settings.min_transitions})"
        )
    names = [merged.columns["peptide"], merged.columns.get("ion", "Fragment Ion")]
    about = {names[0]: transitions.peptides, "n_transitions": rollup.n_transitions, "mean_rt": transitions.mean_rt}
    raw = Quantities(pa.table(about).take(kept), samples.ids, rollup.log2[kept])
    out.raw("peptides", raw)
    out.transition_residuals(transitions, rollup, names, samples)
    left_out = len(rollup.log2) - len(kept)
    note = f"; {left_out:,} with too few transitions are left out" if left_out else ""
    log.info("Transition roll-up (%s): %s peptides%s", settings.method, f"{len(kept):,}", note)
    return RawPeptides(raw, rollup.uncertainty[kept], None if rollup.quality is None else rollup.quality[kept])


def correct_peptides(
    out: Outputs, peptides: RawPeptides, samples: Samples, is_failed: np.ndarray
) -> tuple[Quantities, Validation | None]:
    raw = peptides.raw

    def normalize(values: np.ndarray, chosen: Samples) -> np.ndarray:
        return correction.normalize_peptides(values, raw.about["mean_rt"].to_numpy(), chosen, out.settings)

    values, check = _correct(raw.log2, normalize, samples, is_failed, out.settings, "Peptide")
    corrected = replace(raw, log2=values)
    out.corrected("peptides", corrected)
    out.long_peptides(raw.log2, corrected, peptides.uncertainty, samples)
    return corrected, check


def quantify_proteins(
    out: Outputs, peptides: Quantities, before: RawPeptides, groups: Groups, samples: Samples, is_failed: np.ndarray
) -> tuple[Quantities, Validation | None]:
    settings, chosen = out.settings, out.settings.protein_rollup
    about, row, protein = protein_rows(groups, peptides.about[0].combine_chunks(), chosen.min_peptides)
    digest = None
    if chosen.method == "ibaq":
        digest = theoretical_peptides(about["leading_protein"].to_pylist(), ibaq_fasta(settings), chosen.ibaq)
    weights = None if before.quality is None else before.quality[row]
    rollup = rollup_to_proteins(peptides.log2[row], protein, chosen, digest, settings.processing.n_workers, weights)
    out.raw("proteins", Quantities(about, samples.ids, rollup.log2))
    if rollup.residuals is not None and settings.output.include_residuals:
        names = ["protein_group", peptides.about.column_names[0]]
        links = pa.table([about[0].take(protein), peptides.about[0].take(row)], names)
        out.peptide_residuals(links, peptides.log2[row], rollup.residuals, samples)
    log.info("Protein roll-up (%s): %s proteins", chosen.method, f"{len(about):,}")
    normalize = correction.PLAIN_NORMALIZATIONS[settings.protein_normalization.method]
    log.info("Protein normalisation: %s", settings.protein_normalization.method)
    values, check = _correct(rollup.log2, lambda log2, _: normalize(log2), samples, is_failed, settings, "Protein")
    proteins = Quantities(about, samples.ids, values)
    out.corrected("proteins", proteins)
    # Peptides that agree by chance must not make a protein look surer than their own errors allow.
    squares = np.add.reduceat(
        np.nan_to_num(before.uncertainty[row]) ** 2, blocks.owner_offsets(protein, len(about))[:-1]
    )
    propagated = stats.ratio(np.sqrt(np.where(squares > 0, squares, np.nan)), rollup.n_peptides)
    out.long_proteins(rollup, proteins, np.fmax(rollup.uncertainty, propagated), samples)
    return proteins, check


def ibaq_fasta(settings: QuantSettings) -> Path:
    if path := settings.protein_rollup.ibaq.fasta_path or settings.parsimony.fasta_path:
        return path
    raise OspreyError("iBAQ needs the protein sequences: set protein_rollup.ibaq.fasta_path")


def _correct(
    values: np.ndarray,
    normalize: Callable[[np.ndarray, Samples], np.ndarray],
    samples: Samples,
    is_failed: np.ndarray,
    settings: QuantSettings,
    level: str,
) -> tuple[np.ndarray, Validation | None]:
    """Normalisation and ComBat. Failed samples stay as they are, and have no say."""
    corrected, check, others = values.copy(), None, samples.take(~is_failed)
    if len(others):
        normalized = normalize(values[:, ~is_failed], others)
        corrected[:, ~is_failed], check = correction.correct_batches(
            normalized, others, settings.batch_correction, level
        )
    return corrected, check
