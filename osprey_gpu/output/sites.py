"""The sites of variable modifications: as columns of the report, and as a table with a row for each site."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import offsets_of, starts_run, string_bytes
from osprey_gpu.config import Config
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.output.tables import coded, write_table
from osprey_gpu.results.quantities import SampleQuantities
from osprey_gpu.results.rollup import roll_up
from osprey_gpu.results.tables import Observations, Results

MIN_QUANTIFIED_PROBABILITY = 0.75  # the field's "class I" sites
DECIMALS = 3


def site_columns(results: Results, seen: Observations) -> dict[str, pa.Array]:
    """`S3:Phospho=0.981;T5:Phospho=0.019`, and the lowest probability among the sites of the form as written."""
    assert results.sites is not None and seen.site_probability is not None
    entry = results.precursors.entry[seen.precursor]
    sites, probability = results.sites.take(entry), seen.site_probability
    is_listed = (sites.kind > 0) & ~np.isnan(probability)
    row, site = np.nonzero(is_listed)
    place = sites.place[row, site].astype(np.int32)
    name = pc.binary_join_element_wise(_residues(results, entry[row], place), pa.array(place + 1).cast(pa.string()), "")
    kind = pa.array(sites.names).take(sites.kind[row, site])
    value = pa.array(probability[row, site].astype(float).round(DECIMALS)).cast(pa.string())
    texts = pc.binary_join_element_wise(name, pc.binary_join_element_wise(kind, value, "="), ":")
    lists = pa.ListArray.from_arrays(offsets_of(is_listed.sum(axis=1)).astype(np.int32), texts)
    lowest = np.where(sites.is_written, probability, 1).min(axis=1, initial=1).astype(np.float32)
    return {
        "site_probabilities": pc.binary_join(lists, ";"),
        "lowest_site_probability": pa.array(lowest, mask=~is_listed.any(axis=1)),
    }


def write_sites(results: Results, path: Path, quantities: SampleQuantities, config: Config) -> None:
    """CSV, TSV or Parquet, by the extension."""
    write_table([site_table(results, quantities, config)], path)


def site_table(results: Results, quantities: SampleQuantities, config: Config) -> pa.Table:
    """A row for each site that a reported form has, in each of the form's proteins and for each channel.

    Its probability in a sample is the best among those forms. Its quantity is rolled up from the forms that hold it
    there with MIN_QUANTIFIED_PROBABILITY.
    """
    assert results.sites is not None
    assays, sites = results.assays, results.sites.take(results.precursors.entry)
    precursor, slot = np.nonzero(sites.is_written)
    probability = _probabilities(results, quantities, precursor, slot)

    accessions = pc.split_pattern(assays.proteins.take(results.precursors.entry[precursor]).cast(pa.string()), ";")
    link, protein = pc.list_parent_indices(accessions).to_numpy(), accessions.flatten()
    precursor, slot, probability = precursor[link], slot[link], probability[link]
    entry, place = results.precursors.entry[precursor], sites.place[precursor, slot].astype(np.int32)
    sequence = assays.sequence.take(entry).cast(pa.string())
    start = _peptide_starts(sequence, protein, config)
    columns = {
        "protein": protein,
        # Without its start in the protein, a site is known only by its peptide.
        "position_in": pc.if_else(start > 0, "protein", sequence),
        "position": pa.array(np.maximum(start, 1) + place),
        "residue": _residues(results, entry, place),
        "modification": pa.array(sites.names).take(sites.kind[precursor, slot]),
    }
    if results.channels:
        columns["channel"] = pa.array([*results.channels.names, ""]).take(
            results.channels.channel[entry] % (len(results.channels.names) + 1)
        )
    links = pa.table(columns)
    order, is_first = _sorted_groups(links)
    site, starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    precursor, probability = precursor[order], probability[order]

    best = np.fmax.reduceat(probability, starts) if len(starts) else probability
    log2 = np.where(probability >= MIN_QUANTIFIED_PROBABILITY, quantities.precursors[precursor], np.nan)
    amounts, _ = roll_up(log2, np.ones_like(log2), np.arange(len(site)), site, len(starts))
    values = {"best_probability": np.fmax.reduce(best, axis=1).round(DECIMALS)}
    values |= {
        f"probability_{name}": each.round(DECIMALS) for name, each in zip(quantities.design.names, best.T, strict=True)
    }
    values |= {f"quantity_{name}": np.exp2(each) for name, each in zip(quantities.design.names, amounts.T, strict=True)}
    table = links.take(order[starts])
    table = table.append_column("genes", assays.genes.take(entry[order[starts]]).cast(pa.string()))
    table = table.append_column("precursors", pa.array(np.bincount(site, minlength=len(starts))))
    for name, column in values.items():
        table = table.append_column(name, pa.array(column.astype(np.float32), from_pandas=True))
    return table


def _probabilities(
    results: Results, quantities: SampleQuantities, precursor: np.ndarray, slot: np.ndarray
) -> np.ndarray:
    """[site of a precursor, sample]; NaN where the precursor is not identified."""
    probability = np.full((len(precursor), len(quantities.design)), np.nan, np.float32)
    for run, sample in enumerate(quantities.design.sample_of_run):
        seen = results.observations(run)
        seen = seen.take(np.flatnonzero(seen.evidence != Evidence.INTEGRATED))
        assert seen.site_probability is not None
        here = np.flatnonzero(np.isin(precursor, seen.precursor))
        own = seen.site_probability[np.searchsorted(seen.precursor, precursor[here]), slot[here]]
        probability[here, sample] = np.fmax(probability[here, sample], own)
    return probability


def _peptide_starts(sequences: pa.Array, proteins: pa.Array, config: Config) -> np.ndarray:
    """From 1; 0 where no FASTA says."""
    if not config.fasta or not len(sequences):
        return np.zeros(len(sequences), np.int32)
    from osprey_gpu.fasta.positions import peptide_starts
    from osprey_gpu.fasta.proteome import read_proteome

    proteome = read_proteome(config.fasta, config.library_settings.decoy_prefixes)
    return peptide_starts(proteome, sequences, proteins, config.digest.enzyme_rule)


def _residues(results: Results, entry: np.ndarray, place: np.ndarray) -> pa.Array:
    offsets, letters = string_bytes(results.assays.sequence.cast(pa.string()))
    return coded(letters[offsets[entry] + place], [chr(letter) for letter in range(128)]).cast(pa.string())


def _sorted_groups(table: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts the rows by all columns, and in that order, whether a row differs from the one before."""
    order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy().astype(np.intp)
    codes = (column.combine_chunks().dictionary_encode().indices.to_numpy()[order] for column in table.columns)
    return order, np.any([starts_run(each) for each in codes], axis=0)
