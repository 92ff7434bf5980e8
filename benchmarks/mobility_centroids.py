"""How well timsTOF frames are centroided in m/z and mobility, at the radii in use and at others.

    python benchmarks/mobility_centroids.py RUN.d

Two measures, on the run's own MS2 frames. `halves`: the ions of a frame are dealt at random into two halves, and a
peak of five ions or more in one should have its like, within a factor of two, in the other. `N ions`: made-up species
are added to the frames, and each should give a peak with at least 80% of its intensity (whole); if there is no peak at
its place it is lost.
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import zstandard

from osprey_gpu.spectra import mobility
from osprey_gpu.spectra.bruker.frames import decode_frame, read_block
from osprey_gpu.spectra.bruker.tables import DIA_PASEF, read_tables
from osprey_gpu.spectra.peaks import Points

FRAMES, SPECIES_PER_FRAME = 8, 200
ION_PPM, ION_MOBILITY = 8.5, 0.01  # standard deviations
MATCH_PPM, MATCH_MOBILITY = 15, 0.025


def ms2_frames(folder: Path) -> Iterator[np.ndarray]:
    """Rows of m/z, 1/K0 and intensity, from the middle of the run outwards."""
    tables, zstd = read_tables(folder), zstandard.ZstdDecompressor()
    rows = tables.frames[(tables.frames["MsMsType"] == DIA_PASEF) & (tables.frames["NumPeaks"] > 0)]
    with (folder / "analysis.tdf_bin").open("rb") as file:
        for row in rows[np.argsort(np.abs(np.arange(len(rows)) - len(rows) // 2))]:
            frame = decode_frame(tables, row, read_block(file, row), zstd)
            yield np.array([frame.mz, np.repeat(frame.scan_mobility, frame.counts), frame.intensity])


def centroid(ions: np.ndarray) -> np.ndarray:
    points = Points(ions[0], ions[2], np.array([ions.shape[1]]))
    peaks, peak_mobility = mobility.centroid(points, ions[1], np.array([False]))
    return np.array([peaks.mz, peak_mobility, peaks.intensity])


def found_share(peaks: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The strongest peak at the place of each wanted one, as a share of its intensity."""
    first, last = (np.searchsorted(peaks[0], wanted[0] * (1 + side * 1e-6 * MATCH_PPM)) for side in (-1, 1))
    near = (peaks[:, a:b] for a, b in zip(first, last, strict=True))
    found = [own[2, abs(own[1] - at) < MATCH_MOBILITY].max(initial=0) for own, at in zip(near, wanted[1], strict=True)]
    return np.array(found) / wanted[2]


def halves(frame: np.ndarray, random: np.random.Generator) -> np.ndarray:
    dealt = random.random(frame.shape[1]) < 0.5
    one, other = centroid(frame[:, dealt]), centroid(frame[:, ~dealt])
    return found_share(other, one[:, one[2] > 5 * np.median(frame[2])])


def added(frame: np.ndarray, ions: int, random: np.random.Generator) -> np.ndarray:
    mz = random.choice(frame[0], SPECIES_PER_FRAME) * random.uniform(0.9997, 1.0003, SPECIES_PER_FRAME)
    place, shape = random.choice(frame[1], SPECIES_PER_FRAME), (ions, SPECIES_PER_FRAME)
    heights = np.median(frame[2]) * random.lognormal(0, 0.4, shape)
    new = [random.normal(mz, 1e-6 * ION_PPM * mz, shape), random.normal(place, ION_MOBILITY, shape), heights]
    peaks = centroid(np.hstack([frame, np.reshape(new, (3, -1))]))
    return found_share(peaks, np.array([mz, place, heights.sum(axis=0)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path, help="a diaPASEF run")
    frames = list(islice(ms2_frames(parser.parse_args().path), FRAMES))
    in_use = mobility.RADIUS_PPM, mobility.RADIUS_MOBILITY
    for scale in (0.67, 0.85, 1, 1.2, 1.6):
        mobility.RADIUS_PPM, mobility.RADIUS_MOBILITY = (scale * radius for radius in in_use)
        random = np.random.default_rng(0)
        share = np.concatenate([halves(frame, random) for frame in frames])
        parts = [f"halves {np.mean((share > 0.5) & (share < 2)):.1%} of {len(share):,}"]
        for ions in (2, 4, 10, 100):
            share = np.concatenate([added(frame, ions, random) for frame in frames])
            parts.append(f"{ions} ions {np.mean(share >= 0.8):.1%} whole, {np.mean(share == 0):.1%} lost")
        print(f"{mobility.RADIUS_PPM:.0f} ppm, {mobility.RADIUS_MOBILITY:.3f}: {'; '.join(parts)}")


if __name__ == "__main__":
    main()
