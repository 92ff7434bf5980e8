"""Bounds on what a run's file may ask of its reader. Each is well above anything an instrument writes."""

MIB = 1 << 20

MAX_HEADER_BYTES = 16 * MIB  # before the first spectrum
MAX_SPECTRUM_BYTES = 128 * MIB  # of XML
MAX_DEPTH = 32  # of nested elements
MAX_BLOCK_TAGS = 2_000_000
MAX_GROUP_TERMS = 64  # of those that the reader uses, in one parameter group
MAX_GROUP_TEXT_BYTES = 1024  # of a filter string or an array's name in a group; the rest is not looked at
MAX_ARRAY_POINTS = 10_000_000
MAX_BLOCK_POINTS = 30_000_000
MAX_FRAME_SCANS = 100_000  # of one mobility ramp
MAX_TABLE_ROWS = 5_000_000  # of a table of a Bruker run
MAX_POINTS_PER_BYTE = 16  # of the file, beyond MAX_BLOCK_POINTS
MAX_GZIP_RATIO = 200  # beyond MAX_SPECTRUM_BYTES


class FormatError(Exception):
    """Content that is damaged or over a limit. The reader adds the file's name and the spectrum's number."""

    def __init__(self, cause: str, spectrum: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.spectrum = spectrum  # counted from the start of its block
