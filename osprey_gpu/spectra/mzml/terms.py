"""The terms of the PSI-MS vocabulary that the reader uses, each as the number of its accession."""

import numpy as np

# Elements share the column with terms, so they are negative. kernels/host/mzml_tokens.cpp mirrors them.
SPECTRUM, PRECURSOR, PRODUCT, ARRAY, BINARY, GROUP_REF = -1, -2, -3, -4, -5, -6

MS_LEVEL, MS1_SPECTRUM, MSN_SPECTRUM = 1000511, 1000579, 1000580
CENTROID, PROFILE, NEGATIVE_SCAN = 1000127, 1000128, 1000129
START_TIME, FILTER_STRING = 1000016, 1000512
TARGET_MZ, LOWER_OFFSET, UPPER_OFFSET, SELECTED_MZ = 1000827, 1000828, 1000829, 1000744
UPPER_LIMIT, LOWER_LIMIT = 1000793, 1000794  # obsolete, in old files
MZ_ARRAY, INTENSITY_ARRAY, NAMED_ARRAY = 1000514, 1000515, 1000786
COMPENSATION_VOLTS = (1001581, 1003371)  # FAIMS, SelexION
DRIFT_TIME, INVERSE_MOBILITY = 1002476, 1002815  # of a whole scan
DRIFT_ARRAYS = (1002477, 1003153, 1003156)
MOBILITY_ARRAYS = (1002816, 1002893, 1003006, 1003007, 1003008, 1003154, 1003155)  # 1/K0, or of no stated kind
DATASET, DATASET_OFFSET, DATASET_LENGTH = 1002841, 1002842, 1002843  # where mzMLb keeps an array

FLOAT32, FLOAT64 = 1000521, 1000523
DATA_TYPES = {FLOAT32: "<f4", FLOAT64: "<f8", 1000519: "<i4", 1000522: "<i8", 1000520: "<f2"}

# An array's encoding is the union of the steps of its terms: some writers give numpress and zlib as two terms.
ZLIB, ZSTD, SHUFFLED, DICTIONARY, LINEAR, PIC, SLOF, UNSUPPORTED = (1 << bit for bit in range(8))
ENCODINGS = {
    1000574: ZLIB,
    1003088: ZLIB,  # truncated mantissas need no undoing
    1002312: LINEAR,
    1002313: PIC,
    1002314: SLOF,
    1002746: LINEAR | ZLIB,
    1002747: PIC | ZLIB,
    1002748: SLOF | ZLIB,
    1003780: ZSTD,
    1003781: SHUFFLED | ZSTD,
    1003782: DICTIONARY | ZSTD,
    1003783: LINEAR | ZSTD,
    1003784: PIC | ZSTD,
    1003785: SLOF | ZSTD,
    1003089: UNSUPPORTED,  # delta prediction
    1003090: UNSUPPORTED,  # linear prediction
    1003826: UNSUPPORTED,  # coordinate grid
}

# Units of the Unit Ontology, and two obsolete ones of PSI-MS.
TIME_UNITS = {"second": 10, "millisecond": 28, "minute": 31, "hour": 32}
UNITS_PER_MINUTE = {10: 60.0, 28: 60_000.0, 31: 1.0, 32: 1 / 60, 1000038: 1.0, 1000039: 60.0}

FIRST_TERM, TERM_COUNT = 1_000_000, 10_000
IGNORED, FLAG, NUMBER, TEXT = range(4)


def _kinds() -> np.ndarray:
    flags = (MS1_SPECTRUM, MSN_SPECTRUM, CENTROID, PROFILE, NEGATIVE_SCAN, MZ_ARRAY, INTENSITY_ARRAY)
    window = (TARGET_MZ, LOWER_OFFSET, UPPER_OFFSET, SELECTED_MZ, UPPER_LIMIT, LOWER_LIMIT)
    others = (DRIFT_TIME, INVERSE_MOBILITY, DATASET_OFFSET, DATASET_LENGTH)
    kinds = np.full(TERM_COUNT, IGNORED, np.uint8)
    kinds[np.array([*flags, *DRIFT_ARRAYS, *MOBILITY_ARRAYS, *DATA_TYPES, *ENCODINGS]) - FIRST_TERM] = FLAG
    kinds[np.array([MS_LEVEL, START_TIME, *window, *COMPENSATION_VOLTS, *others]) - FIRST_TERM] = NUMBER
    kinds[np.array([FILTER_STRING, NAMED_ARRAY, DATASET]) - FIRST_TERM] = TEXT
    return kinds


KINDS = _kinds()  # what to keep of each term, from FIRST_TERM on
