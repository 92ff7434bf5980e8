"""Arrays in, arrays out: classifiers, q-values, PEPs and protein groups."""
