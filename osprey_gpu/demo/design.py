"""What a simulated experiment looks like."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Design:
    runs: int = 3
    seed: int = 1

    # The library. A peptide has two charge states if `mz_range` holds both, as (400, 800) often does.
    peptides: int = 1500
    proteins: int | None = None  # None: one for every five peptides
    shared_fraction: float = 0.05  # peptides that belong to a second protein too
    mz_range: tuple[float, float] = (500.0, 600.0)
    from_fasta: bool = False  # also write the proteins, and let spectra and times follow from the sequences

    # The sample. Runs take conditions A and B in turn.
    present_fraction: float = 0.7  # proteins that the sample holds
    median_height: float = 4000.0  # of a peptide's strongest fragment; the detection limit is 100
    changed_fraction: float = 0.2  # proteins that are four times higher or lower in B
    missing_fraction: float = 0.03  # peptides that a run lacks, drawn for each run
    background_fraction: float = 0.5  # peptides outside the library, as a share of `peptides`
    blank_runs: tuple[int, ...] = ()  # positions of the runs that hold no library peptide

    # The acquisition
    gradient_minutes: float = 8.0
    cycle_seconds: float = 2.0
    peak_sigma_seconds: float = 3.0
    window_width_mz: float = 10.0
    staggered: bool = False  # every other cycle is shifted by half a window
    run_mz_ranges: tuple[tuple[float, float], ...] = ()  # gas-phase fractions, taken in turn; empty: `mz_range`
    unit_resolution: bool = False
    mass_offset_ppm: float = 2.0
    noise_peaks: int = 80  # in each scan
    ms1: bool = True


# The defaults are sparse and easy. These give what a real run has too: chance matches, and peptides too weak to find.
CROWDED = {
    "median_height": 800,
    "background_fraction": 4,
    "gradient_minutes": 4,
    "window_width_mz": 25,
    "noise_peaks": 500,
}
# As in a real FASTA, most of the digest is not in the sample.
DEMO = CROWDED | {"from_fasta": True, "present_fraction": 0.4, "mz_range": (500, 550), "background_fraction": 1.5}
