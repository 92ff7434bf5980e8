"""A library file in; its catalogue, with decoys, and its assays out."""

import logging
from contextlib import closing
from pathlib import Path

from osprey_gpu.arrays import release_memory
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.errors import InputError
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.library.cataloguing import make_catalogue
from osprey_gpu.library.decoys import with_new_decoys
from osprey_gpu.library.entries import Entries, PairedEntries, make_entries
from osprey_gpu.library.formats import read_contents
from osprey_gpu.library.pairing import with_own_decoys
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.progress import Advance, unwatched

log = logging.getLogger(__name__)

DONE_WITH_READING, DONE_WITH_ENTRIES = 0.45, 0.8  # the usual shares of the time to open a large table


def open_library(
    path: str | Path, settings: LibrarySettings, threads: int = 1, advance: Advance = unwatched
) -> tuple[Catalogue, LibraryAssays]:
    """Read a library in any format, check it, and give it decoys. Raises InputError if it cannot be searched."""
    path = Path(path)
    try:
        catalogue, assays, entry_of_row = make_catalogue(read_paired(path, settings, threads, advance), threads)
    except MemoryError:
        raise InputError(path, "does not fit in this machine's memory; narrow the library") from None
    release_memory(len(catalogue))
    if merged := len(entry_of_row) - len(catalogue):
        log.debug("%s: %d targets and decoys differ from others by I and L alone, and are merged", path.name, merged)
    decoys = int(catalogue.is_decoy.sum())
    log.info("%s: %s target and %s decoy precursors", path.name, f"{len(catalogue) - decoys:,}", f"{decoys:,}")
    return catalogue, assays


def read_paired(path: Path, settings: LibrarySettings, threads: int, advance: Advance = unwatched) -> PairedEntries:
    """Targets and decoys, before those that differ by I and L alone are merged."""
    entries = _read_entries(path, settings, threads, advance)
    advance(DONE_WITH_ENTRIES)
    if settings.decoy_method == "from_library":
        return with_own_decoys(path, entries, settings)
    return with_new_decoys(path, entries, settings, threads)


def _read_entries(path: Path, settings: LibrarySettings, threads: int, advance: Advance) -> Entries:
    contents = read_contents(path, settings.decoy_prefixes, threads, lambda share: advance(DONE_WITH_READING * share))
    uses_own_decoys = settings.decoy_method == "from_library"
    if not uses_own_decoys and contents.spectra.is_decoy.any():
        log.info("%s: its own decoys are replaced; --decoys-in-library would use them", path.name)
    with closing(contents.peaks):
        return make_entries(contents, uses_own_decoys, threads)
