"""The error of protein ratios on a simulated experiment of conditions A and B, beside MaxLFQ on DIA-NN's precursors.

    python benchmarks/protein_ratios.py truth.parquet results.proteins.tsv [--diann report.tsv]

The truth has the columns run, protein, condition and log2_b_over_a. Ratios are between consecutive runs. With
`--diann`, only the ratios that both programs give are compared.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from osprey_gpu.quant import ProteinRollup, median_ratio_normalize, rollup_to_proteins

LEVEL = 0.01


def ours(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, sep="\t", index_col="protein_group").filter(regex="^quantity_")
    return np.log2(table.rename(columns=lambda name: name.removeprefix("quantity_")))


def max_lfq(path: Path, quantity: str) -> pd.DataFrame:
    """`Precursor.Quantity` is normalised by median ratios, as ours is; `Precursor.Normalised` is DIA-NN's own."""
    rows = pd.read_csv(path, sep="\t")
    rows = rows[(rows["Q.Value"] <= LEVEL) & (rows[quantity] > 0)]
    log2 = np.log2(rows.pivot(index=["Protein.Group", "Precursor.Id"], columns="Run", values=quantity))
    values = median_ratio_normalize(log2) if quantity == "Precursor.Quantity" else log2.to_numpy()
    protein, names = pd.factorize(log2.index.get_level_values(0))
    return pd.DataFrame(rollup_to_proteins(values, protein, ProteinRollup("maxlfq", 1)).log2, names, log2.columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("truth", type=Path)
    parser.add_argument("proteins", type=Path)
    parser.add_argument("--diann", type=Path)
    arguments = parser.parse_args()
    truth, tables = pd.read_parquet(arguments.truth), {"osprey-gpu": ours(arguments.proteins)}
    if arguments.diann:
        tables |= {
            f"MaxLFQ, {name}": max_lfq(arguments.diann, name) for name in ("Precursor.Quantity", "Precursor.Normalised")
        }
    change, runs = truth.groupby("protein").log2_b_over_a.first(), tables["osprey-gpu"].columns
    is_b = (truth.groupby("run").condition.first()[runs] == "B").to_numpy()
    in_both = change[np.isfinite(change)]
    expected = np.diff(np.outer(in_both, is_b))
    errors = {name: np.abs(np.diff(table.reindex(in_both.index)[runs]) - expected) for name, table in tables.items()}
    shared = np.isfinite(list(errors.values())).all(axis=0)
    for name, table in tables.items():
        only_a = table.loc[table.index.intersection(change.index[np.isneginf(change)]), runs[is_b]]
        filled = only_a.notna().to_numpy().mean()
        median, tail = np.quantile(errors[name][shared], [0.5, 0.9])
        print(
            f"{name}: log2 error {median:.4f} (90th percentile {tail:.3f}) on {shared.sum():,} of its "
            f"{np.isfinite(errors[name]).sum():,} ratios; proteins of A alone fill {filled:.2%} of B"
        )


if __name__ == "__main__":
    main()
