"""Claimed against measured error, and whether decoys score as absent natural targets do.

    python benchmarks/error_control.py claims BENCH CASE... [--fasta] [--reports NAME] [-- SEARCH FLAGS]
    python benchmarks/error_control.py decoys CASE [--foreign FASTA] [--source fasta|predicted|library]

`claims` pools simulated case folders, such as the seeds of one case; BENCH is the folder of their judge.py.
`decoys` searches another species' peptides against a case's human runs; the real cases bring Sorangium's themselves.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

from measuring import OSPREY_GPU


def main() -> None:
    own, flags = sys.argv[1:], []
    if "--" in own:
        own, flags = own[: own.index("--")], own[own.index("--") + 1 :]
    arguments = _parser().parse_args(own)
    arguments.out.mkdir(parents=True, exist_ok=True)
    (_claims if arguments.mode == "claims" else _decoys)(arguments, flags)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    modes = parser.add_subparsers(dest="mode", required=True)
    claims, decoys = modes.add_parser("claims"), modes.add_parser("decoys")
    claims.add_argument("bench", type=Path)
    claims.add_argument("cases", type=Path, nargs="+")
    claims.add_argument("--fasta", action="store_true", help="search each case's FASTA, not its library")
    claims.add_argument("--program", type=shlex.split, default=OSPREY_GPU, help="the command of a search")
    claims.add_argument(
        "--reports", type=Path, nargs="+", metavar="TSV",
        help="run nothing: judge each case's NAME.tsv and NAME.proteins.tsv, from a search with every FDR at 0.05",
    )  # fmt: skip
    decoys.add_argument("case", type=Path)
    decoys.add_argument("--source", choices=("fasta", "predicted", "library"), default="fasta")
    decoys.add_argument("--foreign", type=Path, help="a FASTA of another species, to search beside the host's")
    decoys.add_argument("--host", type=Path, help="a smaller FASTA to search in place of the case's")
    decoys.add_argument("--mz", type=float, nargs=2, default=(300, 1800), help="the digest's range of precursor m/z")
    decoys.add_argument("--runs", type=int, help="search only so many")
    decoys.add_argument("--config", type=Path, help="other settings of the search, as YAML")
    decoys.add_argument("--threads", type=int)
    for mode in (claims, decoys):
        mode.add_argument("--out", type=Path, default=Path("error-control"), help="for results and caches")
    return parser


def _runs_of(case: Path) -> list[Path]:
    return sorted([*case.glob("*.mzML"), *case.glob("*.d")])


def _claims(arguments: argparse.Namespace, flags: list[str]) -> None:
    from claimed_error import CLAIMS, print_claims

    if arguments.reports:
        reports = [dict.fromkeys(CLAIMS, report) for report in arguments.reports]
    else:
        reports = [{claim: _search(arguments, case, claim, flags) for claim in CLAIMS} for case in arguments.cases]
    print_claims(arguments.bench, dict(zip(arguments.cases, reports, strict=True)))


def _search(arguments: argparse.Namespace, case: Path, claim: float, flags: list[str]) -> Path:
    """The report at this FDR. The runs are scored once: each further threshold finds their scores in the folder."""
    folder = arguments.out / f"{case.name}-{'fasta' if arguments.fasta else 'library'}"
    folder.mkdir(exist_ok=True)
    report = folder / f"at-{claim}.tsv"
    command = [*arguments.program, "-i", *_runs_of(case), "--work-dir", folder, *flags]
    command += ["--fasta", case / "proteins.fasta"] if arguments.fasta else ["-l", case / "library.tsv"]
    command += ["-o", report.with_suffix(".blib"), "--report", report]
    command += [word for level in ("run", "experiment", "protein") for word in (f"--{level}-fdr", claim)]
    with report.with_suffix(".log").open("w") as log:
        subprocess.run(list(map(str, command)), stdout=log, stderr=log, check=True)
    return report


def _decoys(arguments: argparse.Namespace, _: list[str]) -> None:
    from foreign_peptides import compare_with_decoys, write_foreign_fasta

    from osprey_gpu.configure.build import build_config

    case, out, (low_mz, high_mz) = arguments.case, arguments.out, arguments.mz
    fasta = [arguments.host or case / "proteins.fasta"]
    if arguments.foreign:
        fasta.append(write_foreign_fasta(arguments.foreign, out / "foreign.fasta"))
    if arguments.source == "fasta":
        source = {"fasta": fasta, "min_precursor_mz": low_mz, "max_precursor_mz": high_mz}
    elif arguments.source == "library":
        source = {"library": case / "library.tsv"}
    else:
        source = {"library": out / "predicted.parquet"}
        command = [*OSPREY_GPU, "predict", "--fasta", *fasta, "-o", source["library"]]
        command += ["--min-precursor-mz", low_mz, "--max-precursor-mz", high_mz, "--threads", arguments.threads or 0]
        if not source["library"].exists():
            subprocess.run(list(map(str, command)), check=True)
    folder = out / arguments.source
    files = {"inputs": _runs_of(case)[: arguments.runs], "output": folder / "unused.blib", "work_dir": folder}
    config = build_config(files | source | {"threads": arguments.threads}, arguments.config)
    compare_with_decoys(config, case / "proteins.fasta")


if __name__ == "__main__":
    main()
