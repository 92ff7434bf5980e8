"""One run: calibration, batching and the ranking of peaks."""
