"""Claimed against true error on simulated cases: the `claims` mode of error_control.py.

As in the bench's judge, a detection is true when that form of the precursor is in that run, and its apex is within
three sigma. A protein group is true when one of its proteins is in the sample, or one of its unique peptides is.
"""

import importlib.util
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from osprey_gpu.entrapment.estimates import weighted_count

CLAIMS = (0.001, 0.01, 0.05)
LEVELS = ("precursors in a run", "precursors in the experiment", "protein groups")
ALLOWED_EXCESS = 1.25
PRECURSOR = ["sequence", "charge"]


def print_claims(bench: Path, reports: Mapping[Path, Mapping[float, Path]]) -> None:
    """`reports` has each case's report for each claim. One from looser thresholds is cut down to the claim."""
    judge = _load_judge(bench)
    tallies: dict[tuple[str, float], list[pd.DataFrame]] = {(level, claim): [] for level in LEVELS for claim in CLAIMS}
    for case, of_claim in reports.items():
        truth = pd.read_parquet(case / "truth.parquet")
        truth["sequence"] = truth.sequence.str.replace("I", "L")
        for claim, report in of_claim.items():
            in_runs, in_experiment = _precursors(judge, report, truth, claim)
            groups = _protein_groups(judge, report.with_suffix(".proteins.tsv"), truth, claim)
            for level, tally in zip(LEVELS, (in_runs, in_experiment, groups), strict=True):
                tallies[level, claim].append(tally)
    print("| list | claimed | listed | false | measured (95% interval) | over the claim | verdict |")
    print("|---|--:|--:|--:|---|--:|---|")
    for (level, claim), parts in tallies.items():
        print(f"| {level} | {claim:.1%} | {' | '.join(_figures(pd.concat(parts), claim))} |")


def _figures(tally: pd.DataFrame, claim: float) -> list[str]:
    """A row of the tally is one precursor or group, so that an error which returns in many runs is one event."""
    listed = int(tally.listed.sum())
    false, low, high = np.array(weighted_count(tally.false.to_numpy(float))) / max(listed, 1)
    limit = ALLOWED_EXCESS * claim
    verdict = "holds" if high <= limit else "OVER" if low > limit else "the count cannot tell"
    measured = f"{false:.2%} ({low:.2%} to {min(high, 1):.2%})"
    return [f"{listed:,}", f"{int(tally.false.sum()):,}", measured, f"{false / claim:.2f}", verdict]


def _load_judge(bench: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location("judge", bench / "judge.py")
    assert spec and spec.loader
    judge = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(judge)
    return judge


def _spelling(judge: ModuleType, sequences: pd.Series) -> pd.Series:
    return sequences.map({sequence: judge.form(sequence).replace("I", "L") for sequence in sequences.unique()})


def _precursors(judge: ModuleType, report: Path, truth: pd.DataFrame, claim: float) -> tuple[pd.DataFrame, ...]:
    """The tallies of the detections in runs, and of the experiment's precursors."""
    rows = judge.read_report(report)
    experiment_q = pd.read_csv(report, sep="\t", usecols=["experiment_precursor_q"]).experiment_precursor_q
    rows = rows[(rows.q <= claim) & rows.rt.notna() & (experiment_q <= claim)]
    pairs = rows.assign(sequence=_spelling(judge, rows.sequence)).reset_index().merge(truth, on=judge.KEY, how="left")
    pairs["false"] = ~((pairs.rt - pairs.apex_rt).abs() <= 3 * pairs.sigma)
    by_precursor = pairs.sort_values("false").drop_duplicates("index").groupby(PRECURSOR).false
    return by_precursor.agg(listed="size", false="sum"), by_precursor.agg(false="all").assign(listed=1)


def _protein_groups(judge: ModuleType, table: Path, truth: pd.DataFrame, claim: float) -> pd.DataFrame:
    groups = pd.read_csv(table, sep="\t", dtype={"unique_peptides": str, "protein_accessions": str})
    groups = groups[groups.protein_qvalue <= claim]
    proteins = groups.protein_accessions.str.split(";").explode()
    peptides = _spelling(judge, groups.unique_peptides.fillna("").str.split(";").explode())
    present_proteins = truth.protein.drop_duplicates().str.split(";").explode()
    is_present = pd.concat([proteins.isin(present_proteins), peptides.isin(truth.sequence)])
    return pd.DataFrame({"listed": 1, "false": ~is_present.groupby(level=0).any()})
