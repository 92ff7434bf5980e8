// Sorting a run's peaks into m/z bins.
