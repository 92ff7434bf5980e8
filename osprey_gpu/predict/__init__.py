"""The built-in predictor of fragment intensities, retention times and ion mobilities."""
