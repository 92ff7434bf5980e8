"""A precursor's area in each run, from a pattern of its fragments and MS1 signal that is learned across all runs.

The model is trace area = share x precursor area + noise. The traces are the fragments, then the MS1 isotopes together,
then the top fragments' M+1 isotopes together. A trace's share and how noisy it is are the same in every run; one that
is far off the pattern in a run counts less there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from osprey_gpu.arrays import CHUNK_ROWS
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.results.tables import Observations

TRACES = MAX_FRAGMENTS + 2
LEARNING_ROUNDS = 2
ROBUST_ROUNDS = 2
OUTLIER_SD = 2.5  # a trace that is this far off the pattern counts half
MAX_DEVIATION_SD = 10  # so that one bad run does not condemn a fragment
PRIOR_RUNS = 3  # a trace's correlation says as much about its noise as this many runs do
MIN_CORRELATION = 0.2  # a weak trace correlates poorly by chance, and still counts
MIN_UNEXPLAINED = 0.05  # the share of its own noise that a dominant trace is taken to show
TRACE_CV = 0.1  # of an intense, clean trace
HALF_QUALITY_LOG2 = 0.2  # the standard error at which the quality is 0.5

# The weakest areas of a run are single points at the detector's threshold. That is the unit of the next two.
FLOOR_QUANTILE = 0.01
MIN_FLOOR_AREAS = 1000
ION_FLOORS = 0.15  # the area of one ion, for the counting noise
LOST_TAIL_FLOORS = 1.3  # the two tails below the threshold, of a Gaussian peak with about 1.5 scans to a sigma

TINY = 1e-12

Observe = Callable[[int], Observations]


@dataclass(frozen=True)
class _Traces:
    """Rows of one run, as [row, TRACES]. Areas are in units of the run's floor."""

    precursor: np.ndarray
    area: np.ndarray
    correlation: np.ndarray
    floor: float


@dataclass(frozen=True)
class _Pattern:
    """[precursor, TRACES]."""

    share: np.ndarray
    noisiness: np.ndarray  # its variance over that of a clean trace of the same area


def with_areas(precursors: int, runs: int, observe: Observe) -> Observe:
    """`observe`, but with `area` and `quality` filled in. Every run is read a few times, one at a time."""
    floors: dict[int, tuple[float, float]] = {}

    def detections() -> Iterator[_Traces]:
        for run in range(runs):
            seen = observe(run)
            if run not in floors:
                floors[run] = _floor(seen.fragment_area)
            yield from _traces(seen, np.flatnonzero(seen.evidence != Evidence.INTEGRATED), *floors[run])

    pattern = prior = _first_pattern(precursors, detections)
    for _ in range(LEARNING_ROUNDS if runs > 1 else 0):
        pattern = _refined(pattern, prior.noisiness, detections())

    def measured(run: int) -> Observations:
        seen = observe(run)
        area, quality = [np.empty(0, np.float32)], [np.empty(0, np.float32)]
        for traces in _traces(seen, np.arange(len(seen.precursor)), *floors[run]):
            amount, weight, _ = _fit(traces, pattern, ROBUST_ROUNDS if runs > 1 else 0)
            area.append(amount[:, 0] * traces.floor)
            quality.append(_quality(amount[:, 0], _row_sums(weight * pattern.share[traces.precursor])[:, 0]))
        return replace(seen, area=np.concatenate(area), quality=np.concatenate(quality))

    return measured


def _traces(seen: Observations, rows: np.ndarray, floor: float, lost_tails: float) -> Iterator[_Traces]:
    """A cache-sized chunk at a time. Each recorded trace gets back the tails that fell below the threshold."""
    areas = seen.fragment_area, seen.ms1_area, seen.heavy_area
    correlations = seen.fragment_correlation, seen.ms1_correlation, seen.heavy_correlation
    for start in range(0, len(rows), CHUNK_ROWS):
        chunk = rows[start : start + CHUNK_ROWS]
        area = np.column_stack([part.take(chunk, axis=0) for part in areas]).astype(np.float32) / floor
        area += np.float32(lost_tails) * (area > 0)
        correlation = np.column_stack([part.take(chunk, axis=0) for part in correlations]).astype(np.float32)
        yield _Traces(seen.precursor[chunk], area, np.maximum(correlation, 0), floor)


def _floor(fragment_area: np.ndarray) -> tuple[float, float]:
    """The run's weakest area, and the tails that a peak loses in that unit. A few areas do not show the threshold."""
    recorded = fragment_area[fragment_area > 0]
    if not len(recorded):
        return 1.0, 0.0
    return float(np.quantile(recorded, FLOOR_QUANTILE)), LOST_TAIL_FLOORS if len(recorded) >= MIN_FLOOR_AREAS else 0.0


def _first_pattern(precursors: int, detections: Callable[[], Iterator[_Traces]]) -> _Pattern:
    """By how well each trace follows the peak. It sets the scale: an area is the sum of the clean fragments."""
    correlation, share = np.zeros((2, precursors, TRACES), np.float32)
    count = np.zeros((precursors, 1), np.float32)
    for traces in detections():
        correlation[traces.precursor] += traces.correlation
        count[traces.precursor] += 1
    cleanness = (correlation / np.maximum(correlation.max(axis=1, keepdims=True), TINY)) ** 2 + 1e-3
    in_sum = cleanness**2
    in_sum[:, MAX_FRAGMENTS:] = 0
    for traces in detections():
        share[traces.precursor] += traces.area / np.maximum(_row_sums(traces.area * in_sum[traces.precursor]), TINY)
    return _Pattern(share / np.maximum(count, 1), 1 / cleanness)


def _refined(pattern: _Pattern, prior_noisiness: np.ndarray, detections: Iterator[_Traces]) -> _Pattern:
    """Shares by weighted least squares over the runs, and noisiness from how far each trace strays in them."""
    covariance, amount_squares, strayed = np.zeros((3, *pattern.share.shape), np.float32)
    count = np.zeros((len(strayed), 1), np.float32)
    for traces in detections:
        precursor, share = traces.precursor, pattern.share[traces.precursor]
        amount, weight, trust = _fit(traces, pattern, ROBUST_ROUNDS)
        expected = amount * share
        variance = _variance(expected)
        # A trace pulls the fit towards itself, and so shows only part of its noise.
        leverage = weight * share / np.maximum(_row_sums(weight * share), TINY)
        deviation = (traces.area - expected) ** 2 / variance / np.maximum(1 - leverage, MIN_UNEXPLAINED)
        strayed[precursor] += np.minimum(deviation, MAX_DEVIATION_SD**2)
        count[precursor] += 1
        say = trust * amount / variance
        covariance[precursor] += say * traces.area
        amount_squares[precursor] += say * amount
    noisiness = (strayed + PRIOR_RUNS * prior_noisiness) / (np.maximum(count - 1, 0) + PRIOR_RUNS)
    return _Pattern(covariance / np.maximum(amount_squares, TINY), noisiness)


def _fit(traces: _Traces, pattern: _Pattern, robust_rounds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's amount = sum(weight x area) / sum(weight x share), where weight = share / variance x trust.

    Also the weights and the trust, which is Cauchy's weight of the trace's deviation.
    """
    share, noisiness = pattern.share[traces.precursor], pattern.noisiness[traces.precursor]
    steadiness = np.maximum(traces.correlation, MIN_CORRELATION) / noisiness
    weight, trust = steadiness, np.ones_like(share)
    amount = _amount(traces.area, share, weight * (share > 0))
    for step in range(1 + robust_rounds):
        expected = amount * share
        variance = _variance(expected)
        if step:
            trust = 1 / (1 + (traces.area - expected) ** 2 / (variance * noisiness * OUTLIER_SD**2))
        weight = share / variance * steadiness * trust
        amount = _amount(traces.area, share, weight)
    return amount, weight, trust


def _amount(area: np.ndarray, share: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return _row_sums(weight * area) / np.maximum(_row_sums(weight * share), TINY**2)


def _variance(expected: np.ndarray) -> np.ndarray:
    """Of a clean trace: counting noise, and a part in proportion to the area."""
    return expected * (ION_FLOORS + TRACE_CV**2 * expected) + TINY


def _quality(amount: np.ndarray, information: np.ndarray) -> np.ndarray:
    """1 / (1 + (standard error of the log2 area / HALF_QUALITY_LOG2)^2); 0 without an area."""
    precision = amount**2 * information * (np.log(2) * HALF_QUALITY_LOG2) ** 2
    return (precision / (1 + precision)).astype(np.float32)


def _row_sums(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij->i", values)[:, None]  # several times as fast as sum() on short rows
