"""Tokens to tables: a row for each spectrum, and for each of its arrays."""

import re
from dataclasses import dataclass

import numpy as np

from osprey_gpu.spectra.batch import SCAN
from osprey_gpu.spectra.limits import MAX_ARRAY_POINTS, FormatError
from osprey_gpu.spectra.mzml import terms
from osprey_gpu.spectra.mzml.tokens import Tokens

_IN_DATASET = ("name_start", "name_end", "offset", "stored_length")  # of mzMLb
ARRAY = np.dtype([(name, "i8") for name in ("start", "end", "length", "data_type", "encoding", *_IN_DATASET)])

_FILTER_VOLTS = re.compile(rb" cv=(-?\d{1,4}(?:\.\d+)?)")
_ENCODING = np.zeros(terms.TERM_COUNT, np.int64)
_ENCODING[np.array(list(terms.ENCODINGS)) - terms.FIRST_TERM] = list(terms.ENCODINGS.values())


@dataclass(frozen=True)
class Table:
    scans: np.ndarray  # SCAN, with peaks not yet counted
    isolated_mz: np.ndarray  # low and high of every precursor of the MS2 scans
    mz: np.ndarray  # ARRAY per scan
    intensity: np.ndarray
    mobility: np.ndarray


class _Index:
    """Finds a block's tokens by term, and the element that each lies in."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.term = np.ascontiguousarray(tokens.rows["term"])
        self.value = tokens.rows["value"]
        # Terms lie within 2^15 of FIRST_TERM, and 16-bit keys sort in linear time.
        keys = np.where(self.term < 0, self.term, self.term - terms.FIRST_TERM).astype(np.int16)
        order = np.argsort(keys, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        self._rows_of = {int(self.term[rows[0]]): rows for rows in runs if len(rows)}
        self.spectra = self.find(terms.SPECTRUM)
        self.section_start = self.find(terms.SPECTRUM, terms.PRECURSOR, terms.PRODUCT, terms.ARRAY)
        self.section, self.spectrum = self._owners(self.section_start), self._owners(self.spectra)

    def _owners(self, starts: np.ndarray) -> np.ndarray:
        return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(self.term)))

    def find(self, *wanted: int) -> np.ndarray:
        found = [self._rows_of[term] for term in wanted if term in self._rows_of] or [np.empty(0, np.intp)]
        return found[0] if len(found) == 1 else np.sort(np.concatenate(found))

    def per_spectrum(self, rows: np.ndarray, values: np.ndarray, absent: float) -> np.ndarray:
        """The first value of each spectrum."""
        return _first_of_each(self.spectrum[rows], values, len(self.spectra), absent)

    def per_section(self, rows: np.ndarray, values: np.ndarray, absent: float) -> np.ndarray:
        """The first value after each start of a spectrum, precursor, product or array."""
        return _first_of_each(self.section[rows], values, len(self.section_start), absent)

    def has(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.spectrum[rows], minlength=len(self.spectra)) > 0


def _first_of_each(owner: np.ndarray, values: np.ndarray, count: int, absent: float) -> np.ndarray:
    result = np.full(count, absent)
    first = np.ones(len(owner), bool)
    first[1:] = owner[1:] != owner[:-1]
    result[owner[first]] = values[first]
    return result


def _ms_levels(index: _Index) -> np.ndarray:
    rows = index.find(terms.MS_LEVEL)
    # A precursor may state its own level.
    rows = rows[index.term[index.section_start[index.section[rows]]] == terms.SPECTRUM]
    level = index.per_spectrum(rows, np.clip(index.value[rows], 0, 100), np.nan)
    if np.isnan(level).any():
        by_type = np.where(index.has(index.find(terms.MSN_SPECTRUM)), 2, index.has(index.find(terms.MS1_SPECTRUM)))
        unknown = np.isnan(level) & (by_type == 0) & index.has(index.find(terms.MZ_ARRAY))
        if unknown.any():
            raise FormatError("it has no ms level", int(unknown.argmax()))
        level = np.where(np.isnan(level), by_type, level)
    return level


def _rt_minutes(index: _Index) -> np.ndarray:
    rows = index.find(terms.START_TIME)
    unit, per_minute = index.tokens.rows["unit"][rows], np.full(len(rows), np.nan)
    for accession, units in terms.UNITS_PER_MINUTE.items():
        per_minute[unit == accession] = units
    return index.per_spectrum(rows, index.value[rows] / per_minute, np.nan)


def _faims_volts(index: _Index) -> np.ndarray:
    rows = index.find(*terms.COMPENSATION_VOLTS)
    volts = index.value[rows]
    if not len(rows):
        # Older converters leave the voltage in Thermo's filter string alone.
        rows = index.find(terms.FILTER_STRING)
        volts = np.array(
            [float(found[1]) if found else 0 for found in map(_FILTER_VOLTS.search, index.tokens.texts(rows))]
        )
    return index.per_spectrum(rows, np.clip(volts, -1e6, 1e6), 0.0)


def _set_mobility(scans: np.ndarray, index: _Index) -> np.ndarray:
    """Give the scans what they state about ion mobility. Returns their arrays of it."""
    named, drift_times = index.find(terms.NAMED_ARRAY), index.find(terms.DRIFT_TIME)
    is_mobility = np.array([b"mobility" in name.lower() for name in index.tokens.texts(named)], bool)
    marks = np.sort(np.concatenate([named[is_mobility], index.find(*terms.MOBILITY_ARRAYS)]))
    scans["drift"] = index.has(np.append(drift_times[index.value[drift_times] > 0], index.find(*terms.DRIFT_ARRAYS)))
    rows = index.find(terms.INVERSE_MOBILITY)
    stated = index.per_spectrum(rows, np.clip(index.value[rows], 0, 1e6), 0.0)
    # Beside an array, msconvert states the middle of the window.
    has_array = index.has(marks)
    scans["mobility_slice"], scans["mobility_scan"] = stated * has_array, (stated > 0) & ~has_array
    scans["low_mobility"] = scans["high_mobility"] = stated
    return _arrays(index, marks)


def _set_windows(scans: np.ndarray, index: _Index) -> np.ndarray:
    """Give each scan its first precursor's window. Returns the bounds of all that MS2 scans state, a row each."""
    precursors = index.find(terms.PRECURSOR)

    def stated(term: int, otherwise: np.ndarray | float) -> np.ndarray:
        rows = index.find(term)
        values = index.per_section(rows, index.value[rows], np.nan)[index.section[precursors]]
        return np.where(np.isnan(values), otherwise, values)

    target = stated(terms.TARGET_MZ, stated(terms.SELECTED_MZ, np.nan))
    low = stated(terms.LOWER_LIMIT, target - np.abs(stated(terms.LOWER_OFFSET, 0)))
    high = stated(terms.UPPER_LIMIT, target + np.abs(stated(terms.UPPER_OFFSET, 0)))
    known = ~np.isnan(low + high)
    isolating = known & (scans["ms_level"][index.spectrum[precursors]] == 2)
    isolating &= (high > low) | ~np.isnan(stated(terms.TARGET_MZ, np.nan))
    bounds = np.column_stack([low[isolating], high[isolating]])
    precursors, low, high = precursors[known], low[known], high[known]
    scans["low_mz"] = index.per_spectrum(precursors, low, np.nan)
    scans["high_mz"] = index.per_spectrum(precursors, high, np.nan)
    # Stepped collision energies may list one window several times.
    scans["multiplexed"] = index.has(precursors[np.abs(low - scans["low_mz"][index.spectrum[precursors]]) > 0.01])
    return bounds


def _arrays(index: _Index, marks: np.ndarray) -> np.ndarray:
    """Each spectrum's array with one of these tokens; one that is absent has no text and no length."""
    if not len(marks):
        return np.zeros(len(index.spectra), ARRAY)
    marks = marks[index.term[index.section_start[index.section[marks]]] == terms.ARRAY]
    section = index.per_spectrum(marks, index.section[marks], -1)
    absent = section < 0
    binaries, types, codecs = index.find(terms.BINARY), index.find(*terms.DATA_TYPES), index.find(*terms.ENCODINGS)
    encoding = np.zeros(len(index.section_start), np.int64)
    np.bitwise_or.at(encoding, index.section[codecs], _ENCODING[index.term[codecs] - terms.FIRST_TERM])
    own_length = index.value[index.section_start[section]]
    length = np.where(own_length >= 0, own_length, np.maximum(index.value[index.spectra], 0))
    if (length > MAX_ARRAY_POINTS).any():
        raise FormatError(f"it has more than the limit of {MAX_ARRAY_POINTS:,} points", int(length.argmax()))
    arrays = np.zeros(len(section), ARRAY)
    for edge in ("start", "end"):
        arrays[edge] = index.per_section(binaries, index.tokens.rows[edge][binaries], 0)[section]
    arrays["data_type"] = index.per_section(types, index.term[types], 0)[section]
    arrays["encoding"], arrays["length"] = encoding[section], length
    if len(names := index.find(terms.DATASET)):
        for edge in ("start", "end"):
            arrays[f"name_{edge}"] = index.per_section(names, index.tokens.rows[edge][names], 0)[section]
        for column, term in (("offset", terms.DATASET_OFFSET), ("stored_length", terms.DATASET_LENGTH)):
            rows = index.find(term)
            arrays[column] = index.per_section(rows, np.clip(index.value[rows], 0, 2**40), 0)[section]
    arrays[absent] = 0
    return arrays


def tabulate(tokens: Tokens) -> Table:
    index = _Index(tokens)
    scans = np.zeros(len(index.spectra), SCAN)
    scans["ms_level"] = _ms_levels(index)
    scans["rt_minutes"] = _rt_minutes(index)
    scans["faims_volts"] = _faims_volts(index)
    for column, term in (("negative", terms.NEGATIVE_SCAN), ("profile", terms.PROFILE), ("centroid", terms.CENTROID)):
        scans[column] = index.has(index.find(term))
    bounds = _set_windows(scans, index)
    mz, intensity = (_arrays(index, index.find(kind)) for kind in (terms.MZ_ARRAY, terms.INTENSITY_ARRAY))
    return Table(scans, bounds, mz, intensity, _set_mobility(scans, index))
