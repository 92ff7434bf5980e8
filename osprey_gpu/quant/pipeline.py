"""From transition reports to corrected peptide and protein tables."""

import logging
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path
from osprey_gpu.output.tables import write_table
from osprey_gpu.quant import correction, outputs, search_table
from osprey_gpu.quant.columns import BATCH, SAMPLE_ID, Merged, quoted
from osprey_gpu.quant.config_file import as_mapping, load_settings
from osprey_gpu.quant.database import literal, open_database
from osprey_gpu.quant.merge import merge_reports
from osprey_gpu.quant.outputs import Outputs
from osprey_gpu.quant.protein_groups import Groups, infer_groups
from osprey_gpu.quant.provenance import Journal, journal, write_provenance
from osprey_gpu.quant.report import write_qc_report
from osprey_gpu.quant.samples import Samples, find_samples
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.quant.stages import RawPeptides, correct_peptides, ibaq_fasta, quantify_proteins, roll_up_peptides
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
    groups: pa.Table  # as in protein_groups.csv
    peptide_quality: np.ndarray | None  # in the shape of the peptides' values, if a search gave it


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
        is_search = "evidence" in merged.columns
        out = Outputs(folder, correction.choose_methods(settings, is_search, search_table.has_quantities(merged)))
        samples, groups, peptides, statistics = _read_peptides(out, merged, sheets)
        is_low = correction.find_outliers(peptides.raw.log2, samples, settings.sample_outlier_detection)
        statistics["outlier_samples"] = samples.ids[is_low].tolist()
        if settings.sample_outlier_detection.action == "exclude":
            samples, peptides = samples.take(~is_low), peptides.of_samples(~is_low)
        is_failed = correction.find_failed(peptides.raw.log2, samples) if is_search else np.zeros(len(samples), bool)
        statistics["failed_samples"] = samples.ids[is_failed].tolist()
        corrected, peptide_check = correct_peptides(out, peptides, samples, is_failed)
        proteins, protein_check = quantify_proteins(out, corrected, peptides, groups, samples, is_failed)
        checks = {level: check for level, check in (("peptides", peptide_check), ("proteins", protein_check)) if check}
        result = Quantification(corrected, proteins, samples, checks, groups.table, peptides.quality)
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
            search_table.keep_measurements(database, merged)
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
        needed.append(ibaq_fasta(settings))
    for path in filter(None, needed):
        if not path.exists():
            raise InputError(path, "there is no such file")


def _read_peptides(
    out: Outputs, merged: Merged, sheets: Sequence[Path]
) -> tuple[Samples, Groups, RawPeptides, dict[str, Any]]:
    """The transitions, by far the largest matrix, do not outlive this stage."""
    settings = out.settings
    with open_database(merged.path, settings.processing) as database:
        samples = find_samples(database, merged, sheets, settings)
        search_table.keep_measurements(database, merged)
        groups = infer_groups(database, merged, settings.parsimony)
        transitions = read_transitions(database, merged, samples.ids, settings.transition_rollup)
        from_search = None
        if settings.transition_rollup.method == "search":
            from_search = search_table.roll_up_precursors(database, merged, transitions, samples.ids)
    _write_design(out, samples, groups, sheets)
    peptides = roll_up_peptides(out, transitions, merged, samples, from_search)
    return samples, groups, peptides, {"n_transitions": len(transitions.names), "n_protein_groups": len(groups.table)}


def _write_design(out: Outputs, samples: Samples, groups: Groups, sheets: Sequence[Path]) -> None:
    out.clear()
    path = out.folder / outputs.SAMPLES
    if path.resolve() not in [sheet.resolve() for sheet in sheets]:  # users edit it and pass it back
        write_table([samples.table()], path)
    write_table([groups.table], out.folder / outputs.GROUPS)
    log.info("Samples: %s", ", ".join(f"{count} {kind}" for kind, count in sorted(Counter(samples.types).items())))
    log.info("Parsimony: %s protein groups", f"{len(groups.table):,}")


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
