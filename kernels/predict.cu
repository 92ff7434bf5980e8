// Predicting fragment intensities, retention times and ion mobilities from sequences.
