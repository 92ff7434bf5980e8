"""Reading the .d folders of timsTOF instruments (TDF), with no library of Bruker's."""
