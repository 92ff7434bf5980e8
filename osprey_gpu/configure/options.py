"""Every option of a search, once: its name in Python, its YAML key, its flags, its parser and its help."""

from dataclasses import MISSING, dataclass, fields
from typing import Any

from osprey_gpu.config import Config
from osprey_gpu.configure import values
from osprey_gpu.configure.presets import PRESETS
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.fasta import settings as digest
from osprey_gpu.library.settings import DECOY_METHODS, LibrarySettings

_DEFAULTS = {
    field.name: field.default
    for settings in (Config, SearchSettings, LibrarySettings, digest.DigestSettings)
    for field in fields(settings)
    if field.default is not MISSING
}


@dataclass(frozen=True)
class Option:
    name: str  # the keyword in Python, and as a rule the field that it sets
    key: str  # in YAML; a dot leads into a section
    usage: str  # "-l --library FILE"; "FILE..." takes several; a switch has no value; "" for no flag
    parse: values.Parser
    help: str

    @property
    def flags(self) -> list[str]:
        return [word for word in self.usage.split() if word.startswith("-")]

    @property
    def metavar(self) -> str | None:
        return next((word for word in self.usage.split() if not word.startswith("-")), None)

    @property
    def default(self) -> Any:
        return _DEFAULTS.get(self.name, False if self.parse is values.boolean else None)


_PATHS = values.several(values.path)
_UNIT = values.choice("ppm", "mz", da="mz", th="mz")
_FDR = values.positive_fraction
_LENGTH = values.whole(digest.SHORTEST_PEPTIDE, digest.LONGEST_PEPTIDE)
_CHARGE = values.whole(1, digest.HIGHEST_CHARGE)
_ENZYME = values.choice("auto", *digest.ENZYME_RULES, trypsinp="trypsin/p", nonspecific="unspecific")

# fmt: off
GROUPS: dict[str, tuple[Option, ...]] = {
    "input": (
        Option("inputs", "input_files", "-i --input RUN...", _PATHS,
               "DIA runs (mzML, Thermo .raw, Bruker .d, mzXML, mzMLb), wildcards, or folders of runs"),
        Option("fasta", "fasta", "--fasta FILE...", _PATHS,
               "protein sequences, whose digest is searched; with a library, they give it its proteins and genes"),
        Option("library", "library_source", "-l --library FILE", values.path,
               "spectral library: a table (TSV, CSV, Parquet), .blib, .elib or .dlib"),
    ),
    "output": (
        Option("output", "output_blib", "-o --output BLIB", values.path,
               "results for Skyline"),
        Option("report", "output_report", "--report FILE", values.path,
               "table with a row for each precursor and run, .tsv or .parquet"),
        Option("proteins", "output_proteins", "--proteins FILE", values.path,
               "protein groups; unless given, NAME.proteins.tsv beside the blib"),
        Option("sites", "output_sites", "--sites FILE", values.path,
               "modified sites, if there are any; unless given, NAME.sites.tsv beside the blib"),
        Option("ratios", "output_ratios", "--ratios FILE", values.path,
               "ratios of labelled channels, if there are any; unless given, NAME.ratios.tsv beside the blib"),
        Option("html", "output_html", "--html FILE", values.path_or_switch,
               "report with plots; unless given, NAME.html beside the blib"),
        Option("transitions", "output_transitions", "--transitions FILE", values.path,
               "Parquet table of fragment areas, for osprey-gpu quant or skyline-prism"),
        Option("out_library", "output_library", "--out-library FILE", values.path,
               "the detected precursors with their measured spectra and times, as a library: .parquet or .tsv"),
        Option("fdrbench", "output_fdrbench", "--fdrbench FILE", values.path,
               "every scored target, as input for FDRBench"),
        Option("fdrbench_per_run", "fdrbench_per_run", "--fdrbench-per-run", values.boolean,
               "give FDRBench a row for each precursor and run"),
        Option("write_pin", "write_pin", "--write-pin", values.boolean,
               "write a PIN file for each run, for Percolator or mokapot"),
    ),
    "digest": (
        Option("enzyme", "enzyme", "--enzyme NAME", _ENZYME,
               f"{', '.join(digest.ENZYME_RULES)}, or auto: {digest.DEFAULT_ENZYME} (which also cuts before proline) "
               "for a FASTA, and for a library's decoys what its peptides show"),
        Option("specificity", "digest.specificity", "--specificity ENDS", values.choice(*digest.SPECIFICITIES),
               "the enzyme made both ends of a peptide (full), at least one (semi), or none"),
        Option("missed_cleavages", "digest.missed_cleavages", "--missed-cleavages N",
               values.whole(0, digest.LONGEST_PEPTIDE), "most sites in a peptide that the enzyme left uncut"),
        Option("min_length", "digest.min_length", "--min-length N", _LENGTH, "fewest residues of a peptide"),
        Option("max_length", "digest.max_length", "--max-length N", _LENGTH, "most residues of a peptide"),
        Option("min_charge", "digest.min_charge", "--min-charge Z", _CHARGE, "lowest precursor charge"),
        Option("max_charge", "digest.max_charge", "--max-charge Z", _CHARGE, "highest precursor charge"),
        Option("min_precursor_mz", "digest.min_precursor_mz", "--min-precursor-mz MZ", values.positive,
               "lowest precursor m/z; each run is searched only for what its windows hold"),
        Option("max_precursor_mz", "digest.max_precursor_mz", "--max-precursor-mz MZ", values.positive,
               "highest precursor m/z"),
        Option("met_excision", "digest.met_excision", "--no-met-excision", values.boolean,
               "also search each protein without its initial methionine"),
        Option("fixed_mods", "digest.fixed_mods", "--fixed-mod MOD...", values.modifications,
               "modifications that every such site has, as NAME@SITES or MASS@SITES, or none"),
        Option("variable_mods", "digest.variable_mods", "--var-mod MOD...", values.modifications,
               "modifications that a site may have, such as Oxidation@M, Phospho@STY or Acetyl@Protein-N-term"),
        Option("max_variable_mods", "digest.max_variable_mods", "--max-var-mods N",
               values.whole(0, digest.MOST_VARIABLE_MODS), "most variable modifications in a peptide"),
        Option("max_precursors", "digest.max_precursors", "--max-precursors N",
               values.whole(1, digest.MOST_PRECURSORS), "refuse a larger digest; each million takes about 85 MB"),
    ),
    "sites and labels": (
        Option("presets", "presets", "--preset NAME...", values.several(values.choice(*PRESETS), ","),
               f"the settings of a kind of experiment, which are printed: {', '.join(PRESETS)}"),
        Option("site_mods", "site_mods", "--localise --localize MOD...", values.modifications,
               "modifications whose sites are decided, such as Phospho@STY, or none; unless given, the variable ones"),
        Option("channels", "channels", "--channel CHANNEL...", values.channels,
               "labelled channels, as light=none heavy=Lys8@K;Arg10@R, or none; unless given, those of the library"),
    ),
    "protein quantities": (
        Option("quant_dir", "quant.output_dir", "--quant DIR", values.path,
               "go on to normalised peptide and protein tables in this folder"),
        Option("quant_config", "quant.config", "--quant-config YAML", values.path,
               "their settings, as osprey-gpu quant config-template writes them"),
        Option("quant_metadata", "quant.metadata", "--sample-sheet --quant-metadata FILE...", _PATHS,
               "conditions, batches and fractions of the runs: a plain table or an SDRF"),
        Option("impute", "quant.impute", "--impute", values.boolean,
               "fill in missing quantities, and mark each one that is filled in"),
        Option("fraction_marker", "quant.fraction_marker", "--fraction-marker TEXT", values.text,
               "runs whose names are the same up to this text, such as _GPF, are fractions of one sample"),
    ),
    "mass tolerances": (
        Option("resolution", "resolution_mode", "--resolution MODE",
               values.choice("auto", "hram", "unit", unit_resolution="unit"),
               "hram (ppm), unit (Th), or auto to tell from the spectra"),
        Option("fragment_tolerance", "fragment_tolerance.tolerance", "--fragment-tolerance VALUE", values.positive,
               "fixed fragment tolerance; unless given, each run's calibration sets it"),
        Option("fragment_unit", "fragment_tolerance.unit", "--fragment-unit UNIT", _UNIT,
               "ppm or mz (Th); unless given, mz at unit resolution and otherwise ppm"),
        Option("precursor_tolerance", "precursor_tolerance.tolerance", "--precursor-tolerance VALUE", values.positive,
               "fixed MS1 tolerance; unless given, each run's calibration sets it"),
        Option("precursor_unit", "precursor_tolerance.unit", "--precursor-unit UNIT", _UNIT,
               "ppm or mz (Th), as for fragments"),
    ),
    "retention times and peaks": (
        Option("rt_calibration", "rt_calibration.enabled", "--no-rt-calibration", values.boolean,
               "fit each run's retention times to the library's"),
        Option("fallback_rt_tolerance_minutes", "rt_calibration.fallback_rt_tolerance", "--rt-tolerance MINUTES",
               values.positive, "minutes searched on each side of the expected time without an RT calibration"),
        Option("loess_bandwidth", "rt_calibration.loess_bandwidth", "", values.positive_fraction,
               "share of the calibration points in each local fit"),
        Option("min_calibration_points", "rt_calibration.min_calibration_points", "", values.whole(1, 10**9),
               "detections wanted for a calibration"),
        Option("rt_tolerance_factor", "rt_calibration.rt_tolerance_factor", "", values.positive,
               "calibrated RT tolerance, in standard deviations of the residuals"),
        Option("prefilter", "prefilter_enabled", "--no-prefilter", values.boolean,
               "skip precursors whose fragments show no signal together"),
        Option("library_tuning", "library_tuning", "--no-library-tuning", values.boolean,
               "let the tuned predictor stand in for a library's intensities and times where it fits the run better"),
        Option("reconciliation", "reconciliation.enabled", "--no-reconciliation", values.boolean,
               "align peaks across runs and fill the gaps"),
        Option("consensus_fdr", "reconciliation.consensus_fdr", "", _FDR,
               "run-level q-value up to which a detection votes on a peptide's consensus time"),
        Option("elution_model", "elution_model", "--elution-model MODEL", values.choice("none", "gaussian", "egh"),
               "none, gaussian or egh (with tailing): fit every peak and add the model's values to the report"),
    ),
    "decoys": (
        Option("decoy_method", "decoy_method", "--decoy-method METHOD", values.choice(*DECOY_METHODS),
               "reverse, shuffle or from_library"),
        Option("decoys_in_library", "decoys_in_library", "--decoys-in-library", values.boolean,
               "use the library's own decoys; the same as the method from_library"),
        Option("decoy_prefixes", "decoy_prefixes", "", values.several(values.text, ","),
               "accession prefixes that mark the library's decoys, in any letter case"),
        Option("decoy_pairing_manifest", "decoy_pairing_manifest", "--decoy-pairing-manifest FILE", values.path,
               "FDRBench table that pairs the library's decoys with their targets"),
        Option("decoy_pair_min_fraction", "decoy_pair_min_fraction", "", values.fraction,
               "stop if a smaller share of the library's decoys pairs with a target"),
    ),
    "false discovery rates": (
        Option("run_fdr", "run_fdr", "--run-fdr Q", _FDR, "FDR of the detections in each run"),
        Option("experiment_fdr", "experiment_fdr", "--experiment-fdr Q", _FDR, "FDR over all runs"),
        Option("protein_fdr", "protein_fdr", "--protein-fdr Q", _FDR, "FDR of protein groups"),
        Option("fdr_level", "fdr_level", "--fdr-level LEVEL", values.choice("precursor", "peptide", "protein", "both"),
               "which q-value admits a result: precursor, peptide, protein, or both (precursor and peptide)"),
        Option("fdr_method", "fdr_method", "--fdr-method --fdr-engine METHOD",
               values.choice("auto", "percolator", "simple", "mokapot"),
               "percolator (linear SVM), simple (no learning), mokapot (the external program), or auto to choose "
               "between the SVM and a non-linear classifier"),
        Option("shared_peptides", "shared_peptides", "--shared-peptides MODE", values.choice("all", "razor", "unique"),
               "a peptide of several groups counts for all, for the best (razor) or for none (unique)"),
        Option("entrapment", "entrapment", "--entrapment", values.boolean,
               "check the FDR: also search a shuffled twin of each target, and report the false share that they show; "
               "it doubles the search, and the twins stay out of the results"),
    ),
    "caches and clusters": (
        Option("work_dir", "work_dir", "--work-dir DIR", values.path,
               "folder for scores and calibrations; unless given, they go beside each run"),
        Option("no_join", "no_join", "--no-join", values.boolean,
               "only score the runs, and write NAME.scores.parquet for each"),
        Option("join_only", "join_only", "--join-only", values.boolean,
               "start from scores written earlier, and write the results"),
        Option("input_scores", "input_scores", "--input-scores PATH...", _PATHS,
               "the .scores.parquet files to join, or their folder"),
        Option("parquet_compression", "parquet_compression", "--parquet-compression CODEC",
               values.choice("zstd", "snappy"), "zstd or snappy, for the scores"),
        Option("scheduler", "scheduler", "--scheduler ADDRESS", values.text,
               "send the runs to the workers of this Dask scheduler"),
        Option("devices", "devices", "--devices 0,1", values.several(values.whole(0, 1023), ","),
               "start one worker for each of these GPUs of this machine"),
    ),
    "running": (
        Option("backend", "backend", "--backend NAME", values.choice("auto", "cuda", "native", "numpy"),
               "cuda (GPU), native (compiled for the CPU), numpy, or auto for the first that works"),
        Option("threads", "n_threads", "--threads N", values.whole(0, 4096),
               "threads to use; 0 or unless given, one for each core"),
        Option("seed", "seed", "--seed N", values.whole(0, 2**31 - 1),
               "seed of all sampling, shuffling and training"),
        Option("trace_peptides", "trace_peptides", "--trace-peptide SEQUENCE...", values.several(values.text, ","),
               "log what each stage does with these peptides; also read from OSPREY_TRACE_PEPTIDE"),
    ),
}
# fmt: on

OPTIONS = {option.name: option for group in GROUPS.values() for option in group}

# Keys of Osprey's files that are accepted and do nothing here, each with the reason.
IGNORED_KEYS = {
    "rt_calibration.calibration_sample_size": "the calibration sizes its own sample",
    "rt_calibration.calibration_retry_factor": "the calibration sizes its own sample",
    "rt_calibration.min_rt_tolerance": "the calibration bounds its own tolerance",
    "rt_calibration.max_rt_tolerance": "the calibration bounds its own tolerance",
    "reconciliation.top_n_peaks": "the search keeps a fixed number of candidate peaks",
    "reconciliation_compaction_fdr": "no precursor is dropped between the passes",
}
