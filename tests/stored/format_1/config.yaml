format_version: 1
run_fdr: 0.005
fdr_level: Peptide
rt_calibration:
  loess_bandwidth: 0.2
