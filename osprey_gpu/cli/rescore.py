"""osprey-gpu rescore"""

import argparse
from dataclasses import fields
from pathlib import Path

from osprey_gpu.rescore import Model, RescoreSettings, rescore_files
from osprey_gpu.rescore.psms import DECOY_PREFIXES
from osprey_gpu.rescore.settings import METHODS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="osprey-gpu rescore",
        description="Rescore PSMs as Percolator does, and write psms.tsv, peptides.tsv and model.txt.",
    )
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="FILE", help="PIN or idXML files, plain or gzipped; one experiment")
    add("-o", "--output-dir", type=Path, required=True, metavar="DIR", help="where the results go")
    add("--method", choices=METHODS, help="target-decoy competition (default), or mix-max for separate searches")
    add("--train-fdr", type=float, metavar="Q", help="FDR of the positive examples (default: %(default)s)")
    add("--test-fdr", type=float, metavar="Q", help="FDR of the counts and of a score of 0 (default: %(default)s)")
    add("--folds", type=int, metavar="N", help="cross-validation folds (default: %(default)s)")
    add("--iterations", type=int, metavar="N", help="most training iterations (default: %(default)s)")
    add("--seed", type=int, metavar="N", help="seed of the folds (default: %(default)s)")
    add("--model", type=Path, metavar="FILE", help="apply this model.txt and do not train")
    add("--features", nargs="+", default=[], metavar="NAME", help="use only these features")
    add(
        "--decoy-prefix",
        action="append",
        default=[],
        metavar="TEXT",
        help="label decoys by this protein prefix; may be repeated "
        f"(default: the file's labels, or without any, {', '.join(DECOY_PREFIXES)})",
    )
    add("--decoys", action="store_true", help="also write decoy.psms.tsv and decoy.peptides.tsv")
    parser.set_defaults(**{field.name: field.default for field in fields(RescoreSettings)})
    return parser


def main(argv: list[str]) -> int:
    args = _parser().parse_args(argv)
    settings = RescoreSettings(**{field.name: getattr(args, field.name) for field in fields(RescoreSettings)})
    summary = rescore_files(
        args.inputs,
        args.output_dir,
        settings,
        model=Model.load(args.model) if args.model else None,
        features=args.features,
        decoy_prefixes=args.decoy_prefix,
        write_decoys=args.decoys,
    )
    print(f"{summary.psms:,} PSMs and {summary.peptides:,} peptides at {100 * settings.test_fdr:g}% FDR")
    if settings.method == "mix-max":
        print(f"pi0: {summary.psm_pi0:.4f} for PSMs, {summary.peptide_pi0:.4f} for peptides")
    print(f"Results are in {args.output_dir}")
    return 0
