"""Write a release's stored files and its public interface into a new folder of tests/stored.

Run it with that release installed, in an empty folder whose path may be made public, since some files hold it:

    PYTHONPATH=CHECKOUT/tests python CHECKOUT/tests/stored/record.py CHECKOUT/tests/stored/release_NAME
"""

import gzip
import inspect
import json
import lzma
import re
import shutil
import sys
from contextlib import chdir, suppress
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from osprey_gpu.cli import main
from osprey_gpu.cli.dispatch import COMMANDS
from osprey_gpu.configure.options import IGNORED_KEYS, OPTIONS
from osprey_gpu.demo.synthetic import write_experiment
from support import interface
from support.rescore import pin_lines, write_lines

SETTINGS = "run_fdr: 0.05\nexperiment_fdr: 0.05\nn_threads: 1\nrt_calibration:\n  min_calibration_points: 50\n"
KEPT = """search.yaml template.yaml quant-template.yaml consensus.ini features.ini library.tsv.gz results.blib
report.parquet transitions.parquet scores/run01.scores.parquet scores/run02.scores.parquet
scores/run01.calibration.json scores/run02.calibration.json scores/osprey-gpu-cache/model.npz quant/metadata.json
quant/corrected_peptides.parquet slice/run01.mzML small.pin trained/model.txt rescored/psms.tsv"""
PACKED_SUFFIXES = (".blib", ".mzML", ".parquet", ".json", ".npz", ".ini", ".pin", ".tsv")
SLICE_MINUTES = 0.09  # on each side of the plotted peptide's apex


def run(command):
    assert main(command.split()) == 0, command


def write_stored_files():
    write_experiment(Path(), **interface.TINY, noise_peaks=150, background_fraction=1.5, present_fraction=0.9)
    Path("library.tsv.gz").write_bytes(gzip.compress(Path("library.tsv").read_bytes(), mtime=0))
    Path("search.yaml").write_text(SETTINGS)
    run(
        "-c search.yaml -i run01.mzML run02.mzML -l library.tsv.gz -o results.blib --report report.parquet "
        "--transitions transitions.parquet --work-dir scores --no-html"
    )
    run("quant run -i transitions.parquet -o quant")
    run("--generate-config template.yaml")
    run("quant config-template -o quant-template.yaml")
    for command in ("consensus", "features"):
        run(f"{command} -write_ini {command}.ini")
    write_lines(Path("large.pin"), pin_lines())
    write_lines(Path("small.pin"), pin_lines(spectra=30, seed=1))
    run("rescore large.pin -o trained")
    run("rescore small.pin -o rescored --model trained/model.txt")
    write_slice(pq.read_table("report.parquet").filter(pc.field("run") == "run01").to_pylist()[0]["apex_rt_minutes"])


def write_slice(apex_minutes):
    """The first run's MS2 scans around one peak."""

    def keep_if_near(spectrum):
        minutes = float(re.search(r'"scan start time" value="([\d.]+)"', spectrum[0])[1])
        return spectrum[0] if abs(minutes - apex_minutes) < SLICE_MINUTES and "MSn spectrum" in spectrum[0] else ""

    text = re.sub(r"(?s)<spectrum .*?</spectrum>\n", keep_if_near, Path("run01.mzML").read_text())
    text = re.sub(r'<spectrumList count="\d+"', f'<spectrumList count="{text.count("<spectrum ")}"', text)
    Path("slice").mkdir()
    Path("slice/run01.mzML").write_text(text)


def values_of(option):
    """Every word of a choice, or else one value that the option takes."""
    if choices := inspect.getclosurevars(option.parse).nonlocals.get("known"):
        return list(choices)
    for value in ("0.5", "2", "true"):
        with suppress(ValueError):
            option.parse(value)
            return [value]
    raise AssertionError(option.name)


def describe_interface():
    Path("fresh").mkdir()
    with chdir("fresh"):
        write_experiment(Path(), **interface.TINY)
        run(interface.SEARCH_WITH_EVERY_TABLE)
    return {
        "functions": interface.functions(),
        "flags": {name: flags for command in COMMANDS for name, flags in interface.flags(command).items()},
        "search_keywords": {"names": list(OPTIONS)},
        "configuration_keys": {o.key: values_of(o) for o in OPTIONS.values()} | {key: ["1"] for key in IGNORED_KEYS},
        "columns": interface.columns(Path("fresh/out")),
    }


def record(folder):
    write_stored_files()
    for name in KEPT.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(PACKED_SUFFIXES):
            (folder / f"{name}.xz").write_bytes(lzma.compress(Path(name).read_bytes()))
        else:
            shutil.copy(name, folder / name)
    sections = (
        f'"{title}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for title, entries in describe_interface().items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
