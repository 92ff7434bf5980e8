# Settings of an osprey-gpu search: osprey-gpu --config THIS_FILE
# Flags override this file. A key that is left out, or set to ~, takes its default.
# Relative paths start at the folder where the command runs.
format_version: 1

# ---- Input ----
# DIA runs: mzML files, wildcards or folders
input_files:
  - sample1.mzML
  - sample2.mzML
# spectral library: a table (TSV, CSV, Parquet), .blib, .elib or .dlib
library_source: library.tsv

# ---- Output ----
# results for Skyline
output_blib: results.blib
# table with a row for each precursor and run, .tsv or .parquet
output_report: results.tsv
# protein groups; unless given, NAME.proteins.tsv beside the blib
output_proteins: ~
# report with plots; unless given, NAME.html beside the blib
output_html: ~
# Parquet table of fragment areas, for osprey-gpu quant or skyline-prism
output_transitions: ~
# every scored target, as input for FDRBench
output_fdrbench: ~
# give FDRBench a row for each precursor and run
fdrbench_per_run: false
# write a PIN file for each run, for Percolator or mokapot
write_pin: false

# ---- Protein quantities ----
quant:
  # go on to normalised peptide and protein tables in this folder
  output_dir: ~
  # their settings, as osprey-gpu quant config-template writes them
  config: ~
  # tables of sample types and batches
  metadata: ~
  # runs whose names are the same up to this text, such as _GPF, are fractions of one sample
  fraction_marker: ~

# ---- Mass tolerances ----
# hram (ppm), unit (Th), or auto to tell from the spectra
resolution_mode: auto
fragment_tolerance:
  # fixed fragment tolerance; unless given, each run's calibration sets it
  tolerance: ~
  # ppm or mz (Th); unless given, mz at unit resolution and otherwise ppm
  unit: ~
precursor_tolerance:
  # fixed MS1 tolerance; unless given, each run's calibration sets it
  tolerance: ~
  # ppm or mz (Th), as for fragments
  unit: ~

# ---- Retention times and peaks ----
rt_calibration:
  # fit each run's retention times to the library's
  enabled: true
  # minutes searched on each side of the expected time without an RT calibration
  fallback_rt_tolerance: 2.0
  # share of the calibration points in each local fit
  loess_bandwidth: 0.3
  # detections wanted for a calibration
  min_calibration_points: 200
  # calibrated RT tolerance, in standard deviations of the residuals
  rt_tolerance_factor: 3.0
# skip precursors whose fragments show no signal together
prefilter_enabled: true
reconciliation:
  # align peaks across runs and fill the gaps
  enabled: true
  # run-level q-value up to which a detection votes on a peptide's consensus time
  consensus_fdr: 0.01
# none, gaussian or egh (with tailing): fit every peak and add the model's values to the report
elution_model: none

# ---- Decoys ----
# reverse, shuffle or from_library
decoy_method: reverse
# decides which end of a peptide its decoy keeps: auto, trypsin, lysc, argc, gluc, chymotrypsin, lysn,
# aspn, unspecific
enzyme: auto
# use the library's own decoys; the same as the method from_library
decoys_in_library: false
# accession prefixes that mark the library's decoys, in any letter case
decoy_prefixes:
  - DECOY_
  - rev_
  - decoy_
# FDRBench table that pairs the library's decoys with their targets
decoy_pairing_manifest: ~
# stop if a smaller share of the library's decoys pairs with a target
decoy_pair_min_fraction: 0.8

# ---- False discovery rates ----
# FDR of the detections in each run
run_fdr: 0.01
# FDR over all runs
experiment_fdr: 0.01
# FDR of protein groups
protein_fdr: 0.01
# which q-value admits a result: precursor, peptide, protein, or both (precursor and peptide)
fdr_level: precursor
# percolator (linear SVM), simple (no learning), mokapot (the external program), or auto to choose
# between the SVM and a non-linear classifier
fdr_method: auto
# a peptide of several groups counts for all, for the best (razor) or for none (unique)
shared_peptides: all

# ---- Caches and clusters ----
# folder for scores and calibrations; unless given, they go beside each mzML
work_dir: ~
# only score the runs, and write NAME.scores.parquet for each
no_join: false
# start from scores written earlier, and write the results
join_only: false
# the .scores.parquet files to join, or their folder
input_scores: ~
# zstd or snappy, for the scores
parquet_compression: zstd
# send the runs to the workers of this Dask scheduler
scheduler: ~
# start one worker for each of these GPUs of this machine
devices: ~

# ---- Running ----
# cuda (GPU), native (compiled for the CPU), numpy, or auto for the first that works
backend: auto
# threads to use; 0 or unless given, one for each core
n_threads: ~
# seed of all sampling, shuffling and training
seed: 42
# log what each stage does with these peptides; also read from OSPREY_TRACE_PEPTIDE
trace_peptides: ~
