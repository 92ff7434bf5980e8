"""CPU time and peak memory of a digest: python benchmarks/digest.py proteins.fasta [missed_cleavages=2 ...]"""

import resource
import sys
import time
from pathlib import Path

import pyarrow as pa

from osprey_gpu.configure.digest import digest_settings
from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.fasta.catalogue import digest_catalogue
from osprey_gpu.library.settings import LibrarySettings


def main(fasta: str, *options: str) -> None:
    given = dict(option.split("=") for option in options)
    settings = digest_settings({name: OPTIONS[name].parse(text) for name, text in given.items()})
    pa.array([])  # its first call imports pandas, where that is installed
    start = time.process_time()
    catalogue = digest_catalogue([Path(fasta)], settings, LibrarySettings())
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    forms, precursors = len(catalogue.peptides) // 2, len(catalogue) // 2
    print(f"{forms:,} modified peptides, {precursors:,} precursors: {seconds:.2f} CPU seconds, {peak_mb:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
