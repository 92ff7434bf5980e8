"""From transition reports to corrected peptide and protein tables."""

import logging
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.output.tables import write_table
from osprey_gpu.quant import blocks, correction, outputs, stats
from osprey_gpu.quant.columns import BATCH, SAMPLE_ID, Merged, quoted
from osprey_gpu.quant.config_file import as_mapping, load_settings
from osprey_gpu.quant.database import literal, open_database
from osprey_gpu.quant.merge import merge_reports
from osprey_gpu.quant.outputs import Outputs
from osprey_gpu.quant.peptide_rollup import rollup_transitions_to_peptides
from osprey_gpu.quant.protein_groups import Groups, infer_groups, protein_rows, theoretical_peptides
from osprey_gpu.quant.protein_rollup import rollup_to_proteins
from osprey_gpu.quant.provenance import Journal, journal, write_provenance
from osprey_gpu.quant.report import write_qc_report
from osprey_gpu.quant.samples import Samples, find_samples
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.quant.tables import Quantities
from osprey_gpu.quant.transitions import Transitions, read_transitions
from osprey_gpu.quant.validation import Validation
from osprey_gpu.version import __version__

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Quantification:
    """The corrected quantities, and the checks of ComBat by level where it ran."""

    peptides: Quantities
    proteins: Quantities
    samples: Samples
    validation: dict[str, Validation]


def quantify(
    inputs: Sequence[Path | str],
    output_dir: Path | str,
    config: Path | str | QuantSettings | None = None,
    metadata: Sequence[Path | str] = (),
    force_reprocess: bool = False,
) -> Quantification:
    """Run every stage and write the tables, the provenance and the report into `output_dir`."""
    reports, sheets, folder = [Path(path) for path in inputs], [Path(path) for path in metadata], Path(output_dir)
    settings = load_settings(Path(config)) if isinstance(config, Path | str) else config or QuantSettings()
    _check_files(settings, [*reports, *sheets])
    if folder.exists() and not folder.is_dir():
        raise InputError(folder, "is a file, but the output needs a folder")
    # The matrix products here are small: more BLAS threads only wait for each other.
    with journal(folder) as steps, threadpool_limits(1, "blas"):
        merged = merge_reports(reports, folder / outputs.MERGED, settings.data, reuse=not force_reprocess)
        out = Outputs(folder, correction.choose_normalizations(settings, is_search="evidence" in merged.columns))
        with open_database(merged.path, settings.processing) as database:
            samples = find_samples(database, merged, sheets, settings)
            groups = infer_groups(database, merged, settings.parsimony)
            transitions = read_transitions(database, merged, samples.ids, settings.transition_rollup)
        _write_design(out, samples, groups, sheets)
        raw, uncertainty = _roll_up_peptides(out, transitions, merged, samples)
        statistics = {"n_transitions": len(transitions.names), "n_protein_groups": len(groups.table)}
        del transitions  # by far the largest matrix
        is_low = correction.find_outliers(raw.log2, samples, settings.sample_outlier_detection)
        statistics["outlier_samples"] = samples.ids[is_low].tolist()
        if settings.sample_outlier_detection.action == "exclude":
            samples, uncertainty = samples.take(~is_low), uncertainty[:, ~is_low]
            raw = Quantities(raw.about, samples.ids, raw.log2[:, ~is_low])
        peptides, peptide_check = _correct_peptides(out, raw, uncertainty, samples)
        proteins, protein_check = _quantify_proteins(out, peptides, uncertainty, groups, samples)
        checks = {level: check for level, check in (("peptides", peptide_check), ("proteins", protein_check)) if check}
        result = Quantification(peptides, proteins, samples, checks)
        write_provenance(_record(out, result, reports, sheets, statistics, steps), folder / outputs.PROVENANCE)
        if settings.qc_report.enabled:
            write_qc_report(folder, settings.qc_report)
        log.info("Wrote %s and %s", out.corrected_path("peptides"), out.corrected_path("proteins").name)
    return result


def load_transitions(
    inputs: Sequence[Path | str], settings: QuantSettings | None = None, metadata: Sequence[Path | str] = ()
) -> tuple[Transitions, Samples]:
    """Read reports as `quantify` does, for `rollup_transitions_to_peptides`."""
    settings = settings or QuantSettings()
    with tempfile.TemporaryDirectory() as folder:
        merged = merge_reports([Path(path) for path in inputs], Path(folder) / outputs.MERGED, settings.data)
        with open_database(merged.path, settings.processing) as database:
            samples = find_samples(database, merged, [Path(path) for path in metadata], settings)
            return read_transitions(database, merged, samples.ids, settings.transition_rollup), samples


def write_merged(inputs: Sequence[Path], output: Path, metadata: Sequence[Path] = ()) -> None:
    """One Parquet file, sorted by peptide. The metadata's types and batches go in as `Sample Type` and `Batch`."""
    settings = QuantSettings()
    if output.resolve() in [path.resolve() for path in (*inputs, *metadata)]:
        raise InputError(output, "is an input, and cannot also be the output")
    with atomic_path(output) as temporary, tempfile.TemporaryDirectory(prefix=".unsorted", dir=output.parent) as folder:
        merged = merge_reports(inputs, Path(folder) / outputs.MERGED, settings.data)
        with open_database(merged.path, settings.processing) as database:
            rows = "SELECT * FROM source"
            if metadata:
                table = find_samples(database, merged, metadata, settings).table()
                names = [SAMPLE_ID, "Sample Type", BATCH]
                database.register("samples", table.select(["sample_id", "sample_type", "batch"]).rename_columns(names))
                replaced = {
                    BATCH,
                    *(merged.columns[part] for part in ("sample_type", "batch") if part in merged.columns),
                }
                kept = f"SELECT * EXCLUDE ({', '.join(map(quoted, replaced))}) FROM source"
                rows = f"SELECT * FROM ({kept}) LEFT JOIN samples USING ({quoted(SAMPLE_ID)})"
            parts = [merged.columns[p] for p in ("peptide", "charge", "ion", "product_charge") if p in merged.columns]
            order = ", ".join(map(quoted, [*parts, SAMPLE_ID]))
            database.execute(f"COPY ({rows} ORDER BY {order}) TO {literal(temporary)} (FORMAT PARQUET, CODEC ZSTD)")
    log.info("Wrote %s", output)


def _check_files(settings: QuantSettings, given: list[Path]) -> None:
    """Fail before the long stages, not after them."""
    needed = [*given, settings.parsimony.fasta_path]
    if settings.transition_rollup.method == "library_assist":
        needed.append(settings.transition_rollup.library_assist.library_path)
    if settings.protein_rollup.method == "ibaq":
        needed.append(_ibaq_fasta(settings))
    for path in filter(None, needed):
        if not path.exists():
            raise InputError(path, "there is no such file")


def _ibaq_fasta(settings: QuantSettings) -> Path:
    if path := settings.protein_rollup.ibaq.fasta_path or settings.parsimony.fasta_path:
        return path
    raise OspreyError("iBAQ needs the protein sequences: set protein_rollup.ibaq.fasta_path")


def _write_design(out: Outputs, samples: Samples, groups: Groups, sheets: Sequence[Path]) -> None:
    out.clear()
    path = out.folder / outputs.SAMPLES
    if path.resolve() not in [sheet.resolve() for sheet in sheets]:  # users edit it and pass it back
        write_table([samples.table()], path)
    write_table([groups.table], out.folder / outputs.GROUPS)
    log.info("Samples: %s", ", ".join(f"{count} {kind}" for kind, count in sorted(Counter(samples.types).items())))
    log.info("Parsimony: %s protein groups", f"{len(groups.table):,}")


def _roll_up_peptides(
    out: Outputs, transitions: Transitions, merged: Merged, samples: Samples
) -> tuple[Quantities, np.ndarray]:
    settings, workers = out.settings.transition_rollup, out.settings.processing.n_workers
    rollup = rollup_transitions_to_peptides(transitions, settings, samples.types, workers, out.folder)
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
    return raw, rollup.uncertainty[kept]


def _correct_peptides(
    out: Outputs, raw: Quantities, uncertainty: np.ndarray, samples: Samples
) -> tuple[Quantities, Validation | None]:
    values = correction.normalize_peptides(raw.log2, raw.about["mean_rt"].to_numpy(), samples, out.settings)
    values, check = correction.correct_batches(values, samples, out.settings.batch_correction, "Peptide")
    peptides = replace(raw, log2=values)
    out.corrected("peptides", peptides)
    out.long_peptides(raw.log2, peptides, uncertainty, samples)
    return peptides, check


def _quantify_proteins(
    out: Outputs, peptides: Quantities, peptide_error: np.ndarray, groups: Groups, samples: Samples
) -> tuple[Quantities, Validation | None]:
    settings, chosen = out.settings, out.settings.protein_rollup
    about, row, protein = protein_rows(groups, peptides.about[0].combine_chunks(), chosen.min_peptides)
    digest = None
    if chosen.method == "ibaq":
        digest = theoretical_peptides(about["leading_protein"].to_pylist(), _ibaq_fasta(settings), chosen.ibaq)
    rollup = rollup_to_proteins(peptides.log2[row], protein, chosen, digest, settings.processing.n_workers)
    out.raw("proteins", Quantities(about, samples.ids, rollup.log2))
    if rollup.residuals is not None and settings.output.include_residuals:
        names = ["protein_group", peptides.about.column_names[0]]
        links = pa.table([about[0].take(protein), peptides.about[0].take(row)], names)
        out.peptide_residuals(links, peptides.log2[row], rollup.residuals, samples)
    log.info("Protein roll-up (%s): %s proteins", chosen.method, f"{len(about):,}")
    values = correction.PLAIN_NORMALIZATIONS[settings.protein_normalization.method](rollup.log2)
    log.info("Protein normalisation: %s", settings.protein_normalization.method)
    values, check = correction.correct_batches(values, samples, settings.batch_correction, "Protein")
    proteins = Quantities(about, samples.ids, values)
    out.corrected("proteins", proteins)
    # Peptides that agree by chance must not make a protein look surer than their own errors allow.
    squares = np.add.reduceat(np.nan_to_num(peptide_error[row]) ** 2, blocks.owner_offsets(protein, len(about))[:-1])
    propagated = stats.ratio(np.sqrt(np.where(squares > 0, squares, np.nan)), rollup.n_peptides)
    out.long_proteins(rollup, proteins, np.fmax(rollup.uncertainty, propagated), samples)
    return proteins, check


def _record(
    out: Outputs, result: Quantification, reports: list[Path], sheets: list[Path], statistics: dict, steps: Journal
) -> dict[str, Any]:
    """skyline-prism's keys, with every setting among the parameters."""
    types, batches = Counter(result.samples.types.tolist()), sorted(set(result.samples.batches.tolist()))
    sizes = {"n_peptides": len(result.peptides.log2), "n_proteins": len(result.proteins.log2)}
    files = {level: str(out.corrected_path(level)) for level in outputs.RAW}
    return {
        "pipeline_version": f"osprey-gpu {__version__}",
        "processing_date": datetime.now(UTC).isoformat(),
        "source_files": [str(path.resolve()) for path in reports],
        "metadata_files": [str(path.resolve()) for path in sheets],
        "metadata_source": "user_provided" if sheets else "auto_generated",
        "processing_parameters": as_mapping(out.settings),
        "sample_metadata": {f"n_{kind}": count for kind, count in sorted(types.items())}
        | {"batches": batches, "batch_source": result.samples.batch_source},
        "statistics": {"n_samples": len(result.samples)} | sizes | statistics,
        "validation_metrics": {level: asdict(c) | {"passed": c.passed} for level, c in result.validation.items()},
        "method_log": steps.messages(logging.INFO),
        "warnings": steps.messages(logging.WARNING),
        "output_files": files | {"protein_groups": str(out.folder / outputs.GROUPS)},
    }
