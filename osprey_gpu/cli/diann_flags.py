"""What to tell someone who types a flag of DIA-NN. The nearest spelling would mislead: --f is not --fasta."""

_OURS = {
    "--f": "-i",
    "--dir": "-i",
    "--lib": "-l",
    "--out": "-o for the blib and --report for the table",
    "--out-lib": "--out-library",
    "--gen-spec-lib": "--out-library, or osprey-gpu predict",
    "--matrices": "--quant",
    "--temp": "--work-dir",
    "--cfg": "--config",
    "--cut": "--enzyme",
    "--semi": "--specificity semi",
    "--min-pep-len": "--min-length",
    "--max-pep-len": "--max-length",
    "--min-pr-charge": "--min-charge",
    "--max-pr-charge": "--max-charge",
    "--min-pr-mz": "--min-precursor-mz",
    "--max-pr-mz": "--max-precursor-mz",
    "--var-mods": "--max-var-mods",
    "--mass-acc": "--fragment-tolerance",
    "--mass-acc-ms1": "--precursor-tolerance",
    "--qvalue": "--run-fdr",
    "--channels": "--channel or --preset",
}
_DONE_BY_DEFAULT = (
    *("--fasta-search", "--predictor", "--reannotate", "--met-excision", "--unimod4", "--reanalyse", "--use-quant"),
    *("--individual-mass-acc", "--individual-windows", "--peptidoforms"),
)

DIANN_CURES = {flag: f"in place of this flag of DIA-NN, use {ours}" for flag, ours in _OURS.items()}
DIANN_CURES |= dict.fromkeys(_DONE_BY_DEFAULT, "leave out this flag of DIA-NN, since a search does that by default")
