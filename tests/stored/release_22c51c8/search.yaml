run_fdr: 0.05
experiment_fdr: 0.05
n_threads: 1
rt_calibration:
  min_calibration_points: 50
