"""Reading mzXML 2 and 3, plain or gzipped. The index is never used, so it may be wrong."""

import math
import re
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pybase64

from osprey_gpu.spectra import limits, sniff
from osprey_gpu.spectra.batch import SCAN, Batch, cleaned_batch, in_order, with_share_read
from osprey_gpu.spectra.limits import MIB, FormatError
from osprey_gpu.spectra.mzml.arrays import inflate
from osprey_gpu.spectra.peaks import Points

_READ_BYTES = MIB
_DURATION = re.compile(r"P(?:0Y)?(?:0M)?(?:0D)?T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?")
_FILTER_VOLTS = re.compile(r" cv=(-?\d{1,4}(?:\.\d+)?)")
_TYPES = {"32": ">f4", "64": ">f8"}


@dataclass
class _Scan:
    attributes: dict[str, str]
    precursors: list[tuple[str, list[str]]] = field(default_factory=list)  # full width, and the text of the centre
    peak_attributes: dict[str, str] | None = None
    peak_text: list[str] = field(default_factory=list)


class _Collector:
    """Gathers scans from expat. An MS2 scan may lie within its MS1 scan, after that one's peaks."""

    def __init__(self) -> None:
        self.scans: list[_Scan] = []  # the last may be unfinished
        self.open: list[str] = []
        self.text: list[str] | None = None  # where characters go
        self.centroided: str | None = None  # for scans that do not say
        self.parser = expat.ParserCreate("iso-8859-1")  # lets any byte through: all that is used is ASCII
        self.parser.buffer_text, self.parser.buffer_size = True, MIB
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if len(self.open) > limits.MAX_DEPTH:
            raise FormatError(f"its XML is nested deeper than the limit of {limits.MAX_DEPTH} elements")
        if name == "scan":
            self.scans.append(_Scan({"centroided": self.centroided or ""} | attributes))
        elif name in ("precursorMz", "peaks"):
            if self.open[-1:] != ["scan"] or self.scans[-1].peak_attributes is not None:
                raise FormatError(f"damaged XML, or m/z and intensity stored apart: <{name}> is out of place")
            scan, self.text = self.scans[-1], []
            if name == "peaks":
                scan.peak_attributes, scan.peak_text = attributes, self.text
            else:
                scan.precursors.append((attributes.get("windowWideness", "0"), self.text))
        elif name == "dataProcessing" and attributes.get("centroided") in ("1", "true"):
            self.centroided = "1"
        self.open.append(name)

    def _end(self, _name: str) -> None:
        self.open.pop()
        self.text = None

    def _characters(self, text: str) -> None:
        if self.text is not None:
            self.text.append(text)

    def _refuse_doctype(self, *_declaration: object) -> None:
        raise FormatError("it has a DOCTYPE, which mzXML does not use; XML entities are not expanded")


def _groups(stream: BufferedIOBase, file_bytes: int) -> Iterator[list[_Scan]]:
    collector, position, last_scan_at = _Collector(), 0, 0
    try:
        while piece := stream.read(_READ_BYTES):
            position += len(piece)
            if position > limits.MAX_SPECTRUM_BYTES + limits.MAX_GZIP_RATIO * file_bytes:
                raise FormatError(f"it unzips to more than the limit of {limits.MAX_GZIP_RATIO} times its size")
            if position - last_scan_at > limits.MAX_SPECTRUM_BYTES:
                raise FormatError(f"a spectrum is longer than the limit of {limits.MAX_SPECTRUM_BYTES // MIB} MiB")
            collector.parser.Parse(piece.removeprefix(b"\xef\xbb\xbf") if position == len(piece) else piece)
            if len(collector.scans) > 1:
                yield collector.scans[:-1]
                collector.scans, last_scan_at = collector.scans[-1:], position
    except expat.ExpatError as error:
        place = collector.parser.ErrorByteIndex
        raise FormatError(f"damaged XML at byte {place:,}: {expat.ErrorString(error.code)}") from None
    if collector.open or not collector.scans:
        raise FormatError("the file ends early: it has no scans or was cut short; copy or convert it again")
    yield collector.scans


def _number(text: str, name: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) < 1e30:
        raise ValueError(f"{name} is {text[:40]!r}, which is not a usable number")
    return number


def _rt_minutes(duration: str | None) -> float:
    if duration is None:
        return math.nan
    found = _DURATION.fullmatch(duration.strip())
    if not found or not any(found.groups()):
        raise ValueError(f"retentionTime is {duration[:40]!r}, which is not a duration such as PT12.5S")
    hours, minutes, seconds = (_number(part or "0", "retentionTime") for part in found.groups())
    return 60 * hours + minutes + seconds / 60


def _describe(scan: _Scan, row: np.void) -> None:
    stated = scan.attributes
    row["ms_level"] = min(max(_number(stated.get("msLevel", ""), "msLevel"), 0), 100)
    row["rt_minutes"] = _rt_minutes(stated.get("retentionTime"))
    row["negative"] = stated.get("polarity") == "-"
    row["centroid"], row["profile"] = stated["centroided"] in ("1", "true"), stated["centroided"] in ("0", "false")
    in_filter = _FILTER_VOLTS.search(stated.get("filterLine", ""))
    row["faims_volts"] = _number(stated.get("compensationVoltage", in_filter[1] if in_filter else "0"), "the voltage")
    row["low_mz"] = row["high_mz"] = math.nan
    if centres := [_number("".join(text), "precursorMz") for _, text in scan.precursors]:
        half_width = abs(_number(scan.precursors[0][0], "windowWideness")) / 2
        row["low_mz"], row["high_mz"] = centres[0] - half_width, centres[0] + half_width
        row["multiplexed"] = max(centres) - min(centres) > 0.01


def _points(scan: _Scan) -> np.ndarray:
    """Rows of m/z and intensity."""
    stated, count = scan.peak_attributes or {}, int(_number(scan.attributes.get("peaksCount", ""), "peaksCount"))
    if count > limits.MAX_ARRAY_POINTS // 2:
        raise ValueError(f"it has more than the limit of {limits.MAX_ARRAY_POINTS // 2:,} points")
    if count == 0:  # some converters write one pair of zeros
        return np.empty((0, 2), np.float32)
    precision, compression = stated.get("precision", "32"), stated.get("compressionType", "none")
    layout = stated.get("contentType", stated.get("pairOrder", "m/z-int")), stated.get("byteOrder", "network")
    if precision not in _TYPES or compression not in ("none", "zlib") or layout != ("m/z-int", "network"):
        raise ValueError(f"its peaks have an unknown encoding ({' '.join((precision, compression, *layout)):.80})")
    data = pybase64.b64decode("".join("".join(scan.peak_text).split()), validate=True)
    values = np.frombuffer(inflate(data, 2 * abs(count)) if compression == "zlib" else data, _TYPES[precision])
    if len(values) != 2 * count:
        raise ValueError(f"it has {len(values):,} values where {count:,} peaks are declared")
    return values.reshape(-1, 2)


def _batch(levels: range, group: list[_Scan]) -> Batch:
    scans, arrays, total = np.zeros(len(group), SCAN), [], 0
    for number, scan in enumerate(group):
        try:
            _describe(scan, scans[number])
            arrays.append(_points(scan) if int(scans["ms_level"][number]) in levels else np.empty((0, 2), np.float32))
        except (ValueError, zlib.error) as error:
            raise FormatError(f"it cannot be decoded: {error}", number) from None
        total += len(arrays[-1])
        if total > limits.MAX_BLOCK_POINTS:
            raise FormatError(f"neighbouring spectra hold more than the limit of {limits.MAX_BLOCK_POINTS:,} points")
    with np.errstate(all="ignore"):  # what overflows is dropped later
        mz, intensity = np.concatenate(arrays, dtype=np.float32).T.copy()
    return cleaned_batch(scans, Points(mz, intensity, np.array([len(points) for points in arrays])), levels)


def read(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    with sniff.open_run(path) as stream:
        batches = in_order(partial(_batch, levels), _groups(stream, path.stat().st_size), threads)
        yield from with_share_read(batches, lambda _: sniff.share_read(stream))
