"""Which scans can hold a precursor.

The windows' edges cut the m/z axis into segments. Each segment has a timeline: the scans of every window that covers
it, in order of time. So no cycle is assumed, and staggered windows give one trace with twice the points.
Windows that cover a segment at different FAIMS voltages or ion mobilities have a timeline each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from osprey_gpu.engine.index import BLOCK_SCANS, PeakIndex
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.spectra.run import Run

MAX_SEGMENTS = 2048  # per FAIMS voltage; more edges than this are thinned
STEPS_PER_MZ, HIGHEST_STEP_MZ, _AT_EDGE = 16, 4000, -2  # of the table in which timelines are looked up
UNLIKE_WIDTHS = 2.5  # windows whose widths differ by more give unlike signals, as targeted scans among DIA scans do
SAME_MOBILITY_SHARE = 0.9  # of the 1/K0 that two windows span, which both must hold to be scans of equal worth
WINDOW_SIGMAS = 5.2  # each side of an apex: 2.2 peak widths at half height
MIN_SIGMA_SCANS, MAX_SIGMA_SCANS = 0.7, 8.0  # the narrowest peak that has a shape; the widest that the kernels hold


@dataclass(frozen=True)
class Segments:
    """The m/z axis at one FAIMS voltage. Where windows lie above one another in mobility, there are several."""

    edges: np.ndarray
    timeline: np.ndarray  # of the segment below each edge and above the last; -1 where nothing is isolated

    def timeline_of(self, precursor_mz: np.ndarray) -> np.ndarray:
        """By a table, as a search among the edges takes five times as long. Steps that hold an edge are searched."""
        timeline = self._timeline_of_step.take((precursor_mz * STEPS_PER_MZ).astype(np.intp), mode="clip")
        at_edge = np.flatnonzero(timeline == _AT_EDGE)
        timeline[at_edge] = self.timeline[np.searchsorted(self.edges, precursor_mz[at_edge], side="right")]
        return timeline

    @cached_property
    def _timeline_of_step(self) -> np.ndarray:
        step_of_edge = (np.clip(self.edges, 0, HIGHEST_STEP_MZ) * STEPS_PER_MZ).astype(np.intp)
        steps = np.arange(step_of_edge.max(initial=0) + 1)
        table = self.timeline[np.searchsorted(step_of_edge, steps)].astype(np.int32)
        table[step_of_edge] = table[-1] = _AT_EDGE
        return table


@dataclass(frozen=True)
class Timelines:
    """All timelines end to end, those of the MS1 scans first. An index into them is called a position."""

    segments: list[Segments]
    surveys: int  # how many timelines hold MS1 scans
    isolation_width_mz: float  # of the usual scan
    # Per timeline:
    begin: np.ndarray
    end: np.ndarray
    faims_volts: np.ndarray
    low_mobility: np.ndarray  # 1/K0
    high_mobility: np.ndarray
    spacing_minutes: np.ndarray
    noise: np.ndarray  # the usual lowest intensity of a scan
    survey_noise: np.ndarray
    # Per position:
    rt: np.ndarray
    clock: np.ndarray  # timeline + RT as a fraction: ascending throughout
    rt_span: tuple[float, float]

    def position_at(self, timeline: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        """The first position at or after the time; the timeline's end if there is none."""
        return np.searchsorted(self.clock, _clock(timeline, rt_minutes, self.rt_span))

    def nearest(self, timeline: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        after = np.minimum(self.position_at(timeline, rt_minutes), self.end[timeline] - 1)
        before = np.maximum(after - 1, self.begin[timeline])
        return np.where(rt_minutes - self.rt[before] < self.rt[after] - rt_minutes, before, after)

    def isolating(self, precursor_mz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a row of `precursor_mz` and a timeline that isolates it, at any voltage and mobility."""
        found = [segments.timeline_of(precursor_mz) for segments in self.segments]
        rows = [np.flatnonzero(timeline >= 0) for timeline in found]
        return np.concatenate(rows), np.concatenate([timeline[own] for timeline, own in zip(found, rows, strict=True)])

    def isolates(self, precursor_mz: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce([segments.timeline_of(precursor_mz) >= 0 for segments in self.segments])

    def mobility_depth(self, timeline: np.ndarray, mobility: np.ndarray) -> np.ndarray:
        """How far within a timeline's range each 1/K0 lies; negative outside it."""
        return np.minimum(mobility - self.low_mobility[timeline], self.high_mobility[timeline] - mobility)

    def most_scans(self, minutes: float) -> np.ndarray:
        """For each timeline, the most scans that any stretch of this length holds."""
        timeline = np.repeat(np.arange(len(self.begin)), self.end - self.begin)
        within = self.position_at(timeline, self.rt + minutes) - np.arange(len(self.rt))
        return np.maximum.reduceat(within, self.begin)

    def records(self, peak_sigma_minutes: float) -> np.ndarray:
        """As the kernels' Timeline records, for peaks of this width."""
        records = np.empty(len(self.begin), TYPES["Timeline"])
        sigma_scans = np.clip(peak_sigma_minutes / self.spacing_minutes, MIN_SIGMA_SCANS, MAX_SIGMA_SCANS)
        records["sigma_scans"] = sigma_scans
        records["half_rows"] = np.minimum(np.round(WINDOW_SIGMAS * sigma_scans), CONSTANTS["MAX_ROWS"] // 2)
        for name in ("begin", "end", "noise", "survey_noise"):
            records[name] = getattr(self, name)
        return records


def _clock(timeline: np.ndarray, rt_minutes: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    fraction = (np.asarray(rt_minutes, np.float64) - span[0]) / (span[1] - span[0] + 1e-6)
    return timeline + np.clip(0.25 + 0.5 * fraction, 0.0, 0.99)


def plan_timelines(run: Run, index: PeakIndex) -> tuple[Timelines, np.ndarray, np.ndarray]:
    """The timelines, and their Block and Position records."""
    members, survey_of, segments = _window_sets(run, index)
    rt = run.rt_minutes.astype(np.float32)
    positions: list[np.ndarray] = []
    blocks, begin = [], [0]
    block_count = 0
    for windows, survey in zip(members, survey_of, strict=True):
        own_blocks, own = _interleave(index.blocks[np.isin(index.block_window, windows)], rt, begin[-1], block_count)
        if survey >= 0:
            _link_survey(own, rt[own["scan"]], rt[positions[survey]["scan"]], begin[survey])
        blocks.append(own_blocks)
        positions.append(own)
        begin.append(begin[-1] + len(own))
        block_count += len(own_blocks)

    records, lengths = np.concatenate(positions), np.diff(begin)
    noise = np.array([_usual_noise(index.summaries["noise"][own["scan"]]) for own in positions], np.float32)
    span = float(rt.min()), float(rt.max())
    widths = (run.windows.high_mz - run.windows.low_mz)[run.window]
    timelines = Timelines(
        segments=segments,
        surveys=sum(int(run.windows.ms_level[windows[0]] == 1) for windows in members),
        isolation_width_mz=float(np.median(widths[widths > 0])) if widths.any() else 0.0,
        begin=np.array(begin[:-1]),
        end=np.array(begin[1:]),
        faims_volts=run.windows.faims_volts[[windows[0] for windows in members]],
        low_mobility=np.array([run.windows.low_mobility[windows].min() for windows in members]),
        high_mobility=np.array([run.windows.high_mobility[windows].max() for windows in members]),
        spacing_minutes=np.array([_spacing(rt[own["scan"]]) for own in positions]),
        noise=noise,
        survey_noise=noise[survey_of],
        rt=rt[records["scan"]],
        clock=_clock(np.repeat(np.arange(len(members)), lengths), rt[records["scan"]], span),
        rt_span=span,
    )
    return timelines, np.concatenate(blocks), records


def _window_sets(run: Run, index: PeakIndex) -> tuple[list[np.ndarray], list[int], list[Segments]]:
    """Each timeline's windows and MS1 timeline (-1 for none), and the segments."""
    windows, used = run.windows, np.unique(index.block_window)
    surveys, isolating = used[windows.ms_level[used] == 1], used[windows.ms_level[used] == 2]
    members, survey_of, segments = list(surveys[:, None]), [-1] * len(surveys), []
    spans = _WindowSpans(run)
    for volts in np.unique(windows.faims_volts[isolating]):
        own = isolating[windows.faims_volts[isolating] == volts]
        low, high = windows.low_mz[own], windows.high_mz[own]
        edges = np.unique(np.r_[low, high])
        if len(edges) > MAX_SEGMENTS:
            edges = edges[np.linspace(0, len(edges) - 1, MAX_SEGMENTS).astype(int)]
        survey = next(iter(np.flatnonzero(windows.faims_volts[surveys] == volts).tolist()), -1)
        layers = [np.full(len(edges) + 1, -1)]
        for segment, centre in enumerate((edges[:-1] + edges[1:]) / 2, start=1):
            for layer, covering in enumerate(_by_mobility(run, own[(low <= centre) & (centre < high)])):
                if layer == len(layers):
                    layers.append(np.full(len(edges) + 1, -1))
                layers[layer][segment] = len(members)
                members.append(spans.alike(covering))
                survey_of.append(survey)
        segments += [Segments(edges, timeline) for timeline in layers]
    return members, survey_of, segments


def _by_mobility(run: Run, windows: np.ndarray) -> Iterator[np.ndarray]:
    """The windows in groups of nearly the same range of mobility. Without mobility they are one group."""
    while len(windows):
        low, high = run.windows.low_mobility[windows], run.windows.high_mobility[windows]
        shared, spanned = (
            np.minimum(high, high[0]) - np.maximum(low, low[0]),
            np.maximum(high, high[0]) - np.minimum(low, low[0]),
        )
        is_alike = shared >= SAME_MOBILITY_SHARE * spanned
        yield windows[is_alike]
        windows = windows[~is_alike]


class _WindowSpans:
    """How wide each window is, how many scans it has, and when."""

    def __init__(self, run: Run) -> None:
        self._width_mz = run.windows.high_mz - run.windows.low_mz
        self._scans = np.bincount(run.window, minlength=len(self._width_mz))
        self._first_rt, self._last_rt = np.full(len(self._scans), np.inf), np.zeros(len(self._scans))
        np.minimum.at(self._first_rt, run.window, run.rt_minutes)
        np.maximum.at(self._last_rt, run.window, run.rt_minutes)

    def alike(self, covering: np.ndarray) -> np.ndarray:
        """Of the windows that cover a segment, the one with the most scans and those of about its width.

        A window of another width stays if it runs at another time, as in methods whose windows change with time.
        """
        main = covering[np.argmax(self._scans[covering])]
        ratio = self._width_mz[covering] / self._width_mz[main]
        middle_rt = (self._first_rt[covering] + self._last_rt[covering]) / 2
        is_simultaneous = (middle_rt >= self._first_rt[main]) & (middle_rt <= self._last_rt[main])
        return covering[(np.maximum(ratio, 1 / ratio) <= UNLIKE_WIDTHS) | ~is_simultaneous]


def _interleave(blocks: np.ndarray, rt: np.ndarray, begin: int, first_block: int) -> tuple[np.ndarray, np.ndarray]:
    """The blocks with positions in place of their scan numbers, and the timeline's Position records."""
    blocks = blocks[np.argsort(rt[blocks["position"][:, 0]], kind="stable")]
    filled = np.arange(BLOCK_SCANS) < blocks["scans"][:, None]
    scans = blocks["position"][filled]
    order = np.argsort(rt[scans], kind="stable")
    blocks["position"][filled] = begin + np.argsort(order)
    firsts, lasts = blocks["position"][:, 0], blocks["position"][np.arange(len(blocks)), blocks["scans"] - 1]
    records, position = np.zeros(len(scans), TYPES["Position"]), begin + np.arange(len(scans))
    records["block_begin"] = first_block + np.searchsorted(np.maximum.accumulate(lasts), position)
    records["block_end"] = first_block + np.searchsorted(firsts, position, side="right")
    records["scan"], records["survey_before"], records["survey_after"] = scans[order], -1, -1
    return blocks, records


def _link_survey(records: np.ndarray, rt: np.ndarray, survey_rt: np.ndarray, survey_begin: int) -> None:
    place = np.interp(rt, survey_rt, np.arange(len(survey_rt)))
    records["survey_before"] = survey_begin + np.floor(place)
    records["survey_after"] = survey_begin + np.ceil(place)
    records["survey_share"] = place % 1


def _spacing(rt: np.ndarray) -> float:
    """Over several scans at a time, since those of overlapping windows come in bursts."""
    step = min(12, len(rt) - 1)
    return max(float(np.median(rt[step:] - rt[:-step])) / step, 1e-5) if step else 0.05


def _usual_noise(lowest: np.ndarray) -> float:
    return float(np.median(lowest[lowest > 0])) if lowest.any() else 1.0
