"""benchmarks/compare.py, against stand-ins for the peers that write known results."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from osprey_gpu.demo.synthetic import write_experiment
from support.cli import SMALL, read_rows, write_rows

COMPARE = Path(__file__).resolve().parents[2] / "benchmarks/compare.py"


def copying(source):
    return shlex.join([sys.executable, "-c", "import shutil, sys; shutil.copy(sys.argv[1], '.')", str(source)])


def test_each_program_gets_a_row_with_its_own_detections(tmp_path):
    experiment = write_experiment(tmp_path / "data", **SMALL)
    q_values = [0.001, 0.002, 0.003, 0.01, 0.2]
    write_rows(
        tmp_path / "out.tsv", [{"Precursor.Id": p, "Q.Value": q} for p, q in zip("AABCD", q_values, strict=True)]
    )
    columns = {
        "sequence": ["A"] * 5,
        "mods": [""] * 5,
        "mod_sites": [""] * 5,
        "charge": [2, 2, 3, 3, 4],
        "qval": q_values,
    }
    pq.write_table(pa.table({f"precursor.{name}": values for name, values in columns.items()}), tmp_path / "p.parquet")
    before = sorted((tmp_path / "data").iterdir())

    command = [sys.executable, COMPARE, "-i", *experiment.runs, "-l", experiment.library, "--out", tmp_path / "out"]
    command += ["--repeats", "1", "--options=--fdr-method simple --no-html --report report.tsv"]
    command += ["--peer", "DIA-NN", "out.tsv", copying(tmp_path / "out.tsv") + " {runs:--f}"]
    command += ["--peer", "alphaDIA", "p.parquet", copying(tmp_path / "p.parquet")]
    command += ["--peer", "broken", "x.blib", copying(tmp_path / "missing")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)

    attempts = json.loads((tmp_path / "out/comparison.json").read_text())["attempts"]
    found = [row for row in read_rows(tmp_path / "out/osprey-gpu-1/report.tsv") if row["evidence"] != "integrated"]
    ours = (len(found) / 2, len({(row["modified_sequence"], row["charge"]) for row in found}))
    assert [(a["detections_per_run"], a["precursors"]) for a in attempts] == [ours, (2, 3), (2, 2), (None, None)]
    assert done.returncode == 1 and "| broken     | failed" in done.stdout
    assert (tmp_path / "out/dia-nn-1/log.txt").read_text().count("--f ") == 2
    assert sorted((tmp_path / "data").iterdir()) == before
