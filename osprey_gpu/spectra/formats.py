"""Handing a run to the reader of its format, and turning whatever goes wrong into a message."""

import zlib
from collections.abc import Generator
from contextlib import closing
from gzip import BadGzipFile
from pathlib import Path

from osprey_gpu.errors import InputError
from osprey_gpu.spectra import mzmlb, mzxml, sniff, thermo
from osprey_gpu.spectra.batch import Batch
from osprey_gpu.spectra.bruker import stream as bruker
from osprey_gpu.spectra.limits import MAX_BLOCK_POINTS, MAX_POINTS_PER_BYTE, FormatError
from osprey_gpu.spectra.mzml import stream as mzml

_READERS = {
    sniff.MZML: mzml.read,
    sniff.MZXML: mzxml.read,
    sniff.MZMLB: mzmlb.read,
    sniff.THERMO: thermo.read,
    sniff.BRUKER: bruker.read,
}


def read_batches(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    """Every scan in file order, with the peaks of those whose MS level is in `levels`."""
    spectra = points = 0
    try:
        read = _READERS[sniff.run_format(path)]
        max_points = MAX_BLOCK_POINTS + MAX_POINTS_PER_BYTE * sniff.stored_bytes(path)
        with closing(read(path, threads, levels)) as batches:
            for batch in batches:
                spectra += len(batch.scans)
                points += int(batch.scans["points"].sum())
                if points > max_points:
                    raise FormatError(f"it unpacks to more than the limit of {MAX_POINTS_PER_BYTE} points a byte")
                yield batch
    except FormatError as error:
        place = "" if error.spectrum is None else f"spectrum {spectra + error.spectrum + 1:,}: "
        raise InputError(path, place + error.cause) from None
    except (EOFError, BadGzipFile, zlib.error) as error:
        raise InputError(path, f"its gzip data are damaged or cut short ({error}); copy it again") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(path, "there is not enough memory to read it") from None
