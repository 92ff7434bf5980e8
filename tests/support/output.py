"""Made-up results for the writers."""

import json
import re
from copy import copy
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import lxml.html
import numpy as np
import pyarrow as pa

from osprey_gpu.catalogue.table import MAX_FRAGMENTS, AssayTable
from osprey_gpu.engine.calibration import Calibration, MassCalibration
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.results.design import read_design
from osprey_gpu.results.tables import Diagnostics, Observations, Precursors, Results, RunSummary

FIRST_PEPTIDES = ["A[+42.01057]PEPC[+57.02146]M[+15.99491]K", "Q[-17.02655]LESSR[+10.00827]"]


def make_library(peptides, proteins=None):
    """Charges 2 and 3 of each peptide, then their decoys. Four peptides make a protein; the first is shared."""
    random = np.random.default_rng(1)
    letters = random.choice(list("ADEFGHLNPQSTVWY"), (peptides, 11))
    modified = (FIRST_PEPTIDES + ["".join(row) + ("K" if i % 4 else "C[+57.02146]R") for i, row in enumerate(letters)])[
        :peptides
    ]
    proteins = proteins or ["P0;P1"] + [f"P{i // 4}" for i in range(1, peptides)]
    modified = np.repeat(modified + ["G" + sequence for sequence in modified], 2).tolist()
    proteins = np.repeat(proteins * 2, 2).tolist()
    entry = np.arange(4 * peptides, dtype=np.int32)
    present = np.arange(MAX_FRAGMENTS) < (MAX_FRAGMENTS - entry % 5)[:, None]
    slots = np.arange(MAX_FRAGMENTS)
    return AssayTable(
        sequence=pa.array([re.sub(r"\[.*?\]", "", sequence) for sequence in modified]),
        modified_sequence=pa.array(modified),
        proteins=pa.array(proteins),
        genes=pa.array([name.replace("P", "G") for name in proteins]),
        charge=(2 + entry % 2).astype(np.int8),
        precursor_mz=random.uniform(400, 900, len(entry)).round(4),
        rt=random.uniform(0, 100, len(entry)).astype(np.float32),
        is_decoy=entry >= 2 * peptides,
        peptide=entry // 2,
        fragment_mz=(random.uniform(200, 1400, present.shape) * present).astype(np.float32),
        fragment_intensity=(0.8**slots * present).astype(np.float32),
        fragment_type=(np.where(slots % 2, ord("b"), ord("y")) * present).astype(np.uint8),
        fragment_number=((3 + slots // 2) * present).astype(np.uint8),
        fragment_charge=present.astype(np.uint8),
        fragment_loss=((slots == 3) * present).astype(np.uint8),
        loss_names=("", "H2O"),
    )


def make_calibration(run=0):
    random = np.random.default_rng(run)
    knots, library_rt = np.linspace(0, 100, 30), random.uniform(0, 100, 1000)
    curve = 5 + 0.2 * knots + 0.002 * knots**2 + 0.3 * run
    points = {
        "library_rt": library_rt,
        "run_rt_minutes": np.interp(library_rt, knots, curve) + random.normal(0, 0.3, 1000),
        "ms1_error": random.normal(1, 1, 1000),
        "ms2_error": random.normal(-2, 2, 1000),
    }
    ms1, ms2 = MassCalibration("ppm", 4, 1, sd=1), MassCalibration("ppm", 8, -2, sd=2)
    points = {name: values.tolist() for name, values in points.items()}
    return Calibration(True, False, knots.tolist(), curve.tolist(), 0.3, 0.9, 0.05, ms1, ms2, points=points)


def make_observations(library, reported, run, runs):
    """Precursor p is best in run p % runs. Elsewhere it is in turn detected, transferred, integrated and absent."""
    random = np.random.default_rng(run)
    state = np.where(np.arange(reported) % runs == run, 0, np.arange(reported) // runs % 4)
    rows = np.flatnonzero(state < 3).astype(np.int32)
    evidence = state[rows].astype(np.uint8)
    apex = (5 + 40 * (rows // 2) / max(reported // 2, 1) + 0.3 * run).astype(np.float32)
    half_width = (0.12 + 0.03 * np.sin(rows // 2)).astype(np.float32)
    amount = 1e4 * (1 + rows % 17) * (1 + run)
    areas = (amount[:, None] * library.fragment_intensity[rows]).astype(np.float32)
    q = np.where(evidence == Evidence.INTEGRATED, 0.4, random.uniform(0, 0.01, len(rows)))
    return Observations(
        precursor=rows,
        evidence=evidence,
        apex_rt=apex,
        start_rt=apex - half_width,
        end_rt=apex + half_width,
        score=(5 - 10 * q).astype(np.float32),
        precursor_q=q,
        peptide_q=q / 2,
        pep=2 * q,
        apex_intensity=(8 * amount).astype(np.float32),
        area=areas.sum(axis=1),
        quality=np.full(len(rows), 0.75, np.float32),
        fragment_area=areas,
        fragment_correlation=random.uniform(0.6, 1, areas.shape).astype(np.float16),
    )


def make_protein_groups(names):
    """One group for each accession; the last does not pass."""
    accessions = list(dict.fromkeys(name for text in names for name in text.split(";")))
    rank = np.arange(len(accessions))
    return pa.table(
        {
            "group": pa.array(accessions, pa.string()),
            "accessions": pa.array(accessions, pa.string()),
            "genes": pa.array([name.replace("P", "G") for name in accessions], pa.string()),
            "peptides": np.full(len(rank), 4),
            "unique_peptides": np.full(len(rank), 4),
            "score": 9 - rank / max(len(rank), 1),
            "q_value": np.where(rank == len(rank) - 1, 0.5, 0.001),
            "passes": rank < len(rank) - 1,
        }
    )


def make_results(peptides=24, run_names=("a", "b", "c"), proteins=None, reported=None):
    library, runs = make_library(peptides, proteins), len(run_names)
    reported = 2 * peptides if reported is None else reported
    entry = np.arange(reported, dtype=np.int32)
    q = np.linspace(0.0001, 0.009, reported)
    names = library.proteins.take(entry)
    precursors = Precursors(entry, 9 - 500 * q, q, q / 2, q / 4, 2 * q, entry % runs, names)
    seen = [make_observations(library, reported, run, runs) for run in range(runs)]
    summaries = []
    for run, name in enumerate(run_names):
        found = seen[run].precursor[seen[run].evidence != Evidence.INTEGRATED]
        counts = len(found), len(set(found // 2)), int((seen[run].evidence == Evidence.TRANSFERRED).sum())
        summaries.append(RunSummary(name, Path("data", f"{name}.mzML"), make_calibration(run), (), *counts))
    random = np.random.default_rng(2)
    traces = []
    for row, apex in zip(seen[0].precursor[:6], seen[0].apex_rt, strict=False):
        rt = apex + np.linspace(-0.4, 0.4, 33)
        shape = 1e5 * np.exp(-0.5 * ((rt - apex) / 0.05) ** 2)
        traces.append((0, Chromatogram(int(row), rt, np.outer(library.fragment_intensity[row], shape))))
    scores = np.append(random.normal(-2, 1, 3000), random.normal(5, 2, 5000)), random.normal(-2, 1, 3000)
    diagnostics = Diagnostics("linear SVM", {"coelution": 1.2, "cosine": 0.7, "rt_error": -0.4}, *scores, traces)
    groups = make_protein_groups(names.to_pylist())
    return Results(library, summaries, precursors, seen.__getitem__, groups, 0.01, 0.01, diagnostics)


def with_run(results, number, **changes):
    runs = list(results.runs)
    runs[number] = replace(runs[number], **changes)
    return replace(results, runs=runs)


def with_observed(results, **by_run):
    """Sets columns of the observations to one value in each run."""

    def observations(run):
        seen = copy(results.observations(run))
        for name, values in by_run.items():
            object.__setattr__(seen, name, np.full(len(seen.precursor), values[run], np.float32))
        return seen

    return replace(results, observations=observations)


class Page(HTMLParser):
    """The elements, attributes and text that a parser finds in a page."""

    def __init__(self, markup):
        super().__init__()
        self.elements, self.attributes, self.texts = [], [], []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.elements.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)


def charts_in(markup):
    """The Plotly figure of each chart in a page, as (title, figure)."""
    charts = lxml.html.fromstring(markup).xpath("//div[@role='figure']")
    return [(chart.get("aria-label"), json.loads(chart.find("script").text)) for chart in charts]


def make_cohort(runs, peptides=500):
    """Results and a design with known faults. Runs are injected in the reverse order of their names.

    With each injection, out of `runs`, times rise by 60 s / runs, widths by 6 s / runs and MS2 errors by 4 ppm / runs,
    and the signal falls by 1 / runs in log2. Odd runs are of condition B: their noise is 0.3 in log2, and they miss a
    fifth of the precursors. Condition A has 0.1 and misses none.
    """
    one = make_results(peptides, ["one"])
    first, calibration = one.observations(0), one.runs[0].calibration
    late = np.arange(runs)[::-1] / runs

    def observations(run):
        random, rows = np.random.default_rng(run), len(first.precursor)
        apex, half_width = first.apex_rt + late[run], 0.1 + 0.05 * late[run]
        area = first.area * np.exp2(random.normal(-late[run], (0.1, 0.3)[run % 2], rows))
        evidence = np.where(random.random(rows) < 0.2 * (run % 2), Evidence.INTEGRATED, Evidence.DETECTED)
        times = {"apex_rt": apex, "start_rt": apex - half_width, "end_rt": apex + half_width}
        return replace(first, area=area, evidence=evidence.astype(np.uint8), **times)

    summaries = []
    for run in range(runs):
        name, found = f"240101_plasma_plate1_{run:04d}", int((observations(run).evidence == Evidence.DETECTED).sum())
        points = calibration.points | {"ms2_error": [4 * late[run] + error for error in (-1, 0, 1)]}
        changes = {"calibration": replace(calibration, points=points), "precursors": found}
        summaries.append(replace(one.runs[0], name=name, path=Path(f"{name}.mzML"), **changes))
    design = read_design([run.name for run in summaries])
    design = replace(design, conditions=np.resize(["A", "B"], runs), injection_order=late)
    return replace(one, runs=summaries, observations=observations), design
