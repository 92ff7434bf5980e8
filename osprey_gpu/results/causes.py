"""Why a search may find little. Each cause gives its sentence if the evidence points to it, and otherwise nothing.

`survey` holds the figures of spectra/survey.py. Scores that were stored without them have none.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.chemistry.peptides import SHIFT_DA, Peptides
from osprey_gpu.config import Config
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.entrapment.catalogue import real_targets
from osprey_gpu.spectra.survey import LABEL_MARKERS, Y1_MZ

LOOSE_FDR = 0.05
SAMPLED_TARGETS = 5_000
# Of the top peaks, those that elute: 40% in real digests of whole cells, and none in noise.
BLANK_ELUTING_SHARE, RICH_ELUTING_SHARE = 0.02, 0.2
WEAK_CURRENT_SHARE = 0.2  # of the best run's ion current
MIN_TOLERANCE_SDS = 1.5  # a narrower tolerance loses many fragments even if it is well centred
COMMON_MARKER_SHARE = 0.4  # of spectra. The y1 of R is in 70% of a tryptic run's; b2 ions mimic some markers in 20%
RARE_END_SHARE = 0.15  # of the targets: an enzyme that cuts after a residue leaves it at the end of far more
SAME_SHIFT_DA = 0.01
FITTING_SHARE = 0.01  # of the targets: if as many pass loosely, they suit the sample
NEAR_SHARE = 0.75  # of the shortest list that can pass: with as many passing loosely, the FDR is all that is in the way
MIN_EXPECTED_CYSTEINES, MISSING_CYSTEINE_SHARE = 50, 0.1  # real samples show about half of the expected
ENZYME_OF_END = {"K": "trypsin or Lys-C", "R": "trypsin", "E": "Glu-C", "F": "chymotrypsin", "Y": "chymotrypsin"}


@dataclass(frozen=True)
class SampledTargets:
    peptides: Peptides
    precursor_mz: np.ndarray


@dataclass(frozen=True)
class Clues:
    calibration: Calibration
    detected: int
    passing_loosely: int  # at LOOSE_FDR
    sample: SampledTargets
    targets: int
    config: Config

    @property
    def survey(self) -> Mapping[str, float]:
        return self.calibration.survey

    @property
    def searched(self) -> str:
        return "library" if self.config.library else "FASTA"


def sampled_targets(catalogue: Catalogue) -> SampledTargets:
    entries = np.arange(0, real_targets(catalogue), real_targets(catalogue) // SAMPLED_TARGETS + 1)
    return SampledTargets(catalogue.peptides_of(entries), catalogue.precursor_mz[entries])


def likely_cause(clues: Clues) -> str:
    """The first that fits: those with direct evidence come before those that are left over."""
    causes = _other_windows, _resolution, _blank, _tolerance, _label, _enzyme, _too_few, _other_species
    unknown = f"Check that the run is no blank, and that the {clues.searched} and the enzyme fit the sample"
    cause = next(chain.from_iterable(cause(clues) for cause in causes), unknown)
    if not clues.detected and clues.passing_loosely and _strictest_fdr(clues.config) < LOOSE_FDR:
        cause += f". At {LOOSE_FDR:.0%} FDR, {clues.passing_loosely:,} precursors pass (--run-fdr, --experiment-fdr)"
    return cause


def _strictest_fdr(config: Config) -> float:
    return min(config.run_fdr, config.experiment_fdr)


def _other_windows(clues: Clues) -> Iterator[str]:
    low, high = clues.survey.get("low_precursor_mz", 0), clues.survey.get("high_precursor_mz", np.inf)
    mz = clues.sample.precursor_mz
    if not np.any((mz >= low) & (mz <= high)):
        yield (
            f"Likely cause: the run isolates m/z {low:.0f} to {high:.0f}, and the {clues.searched}'s precursors "
            f"lie at {mz.min():.0f} to {mz.max():.0f}"
        )


def _resolution(clues: Clues) -> Iterator[str]:
    is_unit = clues.survey.get("unit_resolution", clues.calibration.unit_resolution)
    if is_unit != clues.calibration.unit_resolution:
        yield (
            f"Likely cause: the wrong resolution. The spectra have {'unit' if is_unit else 'high'} resolution: "
            f"leave out --resolution {clues.config.search.resolution}"
        )


def _blank(clues: Clues) -> Iterator[str]:
    if clues.survey.get("eluting_share", 1) < BLANK_ELUTING_SHARE and not clues.passing_loosely:
        yield f"Likely cause: a blank or a failed injection. {_eluting(clues.survey)}"


def _eluting(survey: Mapping[str, float]) -> str:
    return f"Of the strongest fragment peaks, {survey['eluting_share']:.0%} rise and fall as a peptide's do"


def _tolerance(clues: Clues) -> Iterator[str]:
    given = clues.config.search.fragment_tolerance
    if given is None:
        return
    usual_mz = 600
    scatter = clues.survey.get("scatter_ppm", clues.survey.get("scatter_mz", 0) / usual_mz * 1e6)
    scatter, unit = (scatter, "ppm") if given.unit == "ppm" else (scatter * usual_mz / 1e6, "Th")
    if given.value < MIN_TOLERANCE_SDS * scatter:
        yield (
            f"Likely cause: too narrow a tolerance. A fragment's m/z scatters by {scatter:.3g} {unit} (SD) from scan "
            f"to scan: leave out --fragment-tolerance {given.value:g}"
        )


def _label(clues: Clues) -> Iterator[str]:
    peptides = clues.sample.peptides
    shifts = np.unique(np.concatenate([peptides.shift, peptides.n_term])) * SHIFT_DA
    for name, (marker_mz, shift) in LABEL_MARKERS.items():
        share = clues.survey.get(name, 0)
        if share >= COMMON_MARKER_SHARE and np.abs(shifts - shift).min() > SAME_SHIFT_DA:
            yield (
                f"Likely cause: a missing modification. {share:.0%} of the spectra hold an ion of {name} "
                f"(m/z {marker_mz:.2f}), which the search's peptides lack (--fixed-mod)"
            )


def _enzyme(clues: Clues) -> Iterator[str]:
    last = max(Y1_MZ, key=lambda residue: clues.survey.get(residue, 0))
    share, peptides = clues.survey.get(last, 0), clues.sample.peptides
    searched_share = np.mean(peptides.residues[peptides.offsets[1:] - 1] == ord(last))
    if share >= COMMON_MARKER_SHARE and searched_share < RARE_END_SHARE:
        yield (
            f"Likely cause: the wrong enzyme. {share:.0%} of the spectra hold the y1 ion of {last}, as after "
            f"{ENZYME_OF_END[last]}, but {searched_share:.0%} of the search's peptides end in it (--enzyme)"
        )


def _too_few(clues: Clues) -> Iterator[str]:
    """A q-value is (decoys + 1) / targets, so a short list cannot pass however good its peaks are."""
    fdr = _strictest_fdr(clues.config)
    needed = math.ceil(1 / fdr)
    is_sparse = clues.survey.get("eluting_share", 0) < RICH_ELUTING_SHARE
    fits = clues.passing_loosely >= FITTING_SHARE * clues.targets or (clues.passing_loosely > 0 and is_sparse)
    is_near = clues.passing_loosely >= NEAR_SHARE * needed
    if not clues.detected and (fits or is_near or clues.targets < needed):
        yield (
            f"Likely cause: too few detections. No list of fewer than {needed:,} can reach {100 * fdr:g}% FDR, "
            f"and the search had {clues.targets:,} precursors"
        )


def _other_species(clues: Clues) -> Iterator[str]:
    if "eluting_share" not in clues.survey:
        return
    if clues.survey["eluting_share"] < RICH_ELUTING_SHARE:
        yield f"Likely cause: very little sample, or a {clues.searched} of another species. {_eluting(clues.survey)}"
        return
    others = []
    if clues.config.search.fragment_tolerance and not clues.calibration.calibrated:
        others.append("a mass error beyond --fragment-tolerance")
    if max(clues.survey.get(residue, 0) for residue in Y1_MZ) < COMMON_MARKER_SHARE:
        others.append("another enzyme or label")
    cause, found = f"the {clues.searched} is of another species", "none of them matches"
    if clues.passing_loosely:
        cause, found = f"{cause}, or has few of the sample's proteins", "few match, as conserved peptides would"
    doubts = f". The spectra do not rule out {', or '.join(others)}" if others else ""
    yield f"Likely cause: {cause}. The run is full of peptide-like signals, but {found}{doubts}"


def why_unlike_best(survey: Mapping[str, float], of_best: Mapping[str, float]) -> str:
    """For a run that gives far less than the best one of its experiment."""
    if survey.get("eluting_share", 1) < BLANK_ELUTING_SHARE:
        return f"Likely cause: a blank or a failed injection. {_eluting(survey)}"
    if not (survey.get("ion_current") and of_best.get("ion_current")):
        return "A blank or a failed run?"
    share = survey["ion_current"] / of_best["ion_current"]
    if share < WEAK_CURRENT_SHARE:
        return f"Likely cause: a blank or a failed injection. It has {share:.0%} of the best run's ion current"
    return f"It has {share:.0%} of the best run's ion current: another kind of sample, or a blank with much background?"


def missing_cysteines(detected: np.ndarray, catalogue: Catalogue, config: Config) -> Iterator[str]:
    """Cysteine peptides go missing, and no others, if the sample was alkylated otherwise than the search assumes."""
    expected = len(detected) * _cysteine_share(sampled_targets(catalogue).peptides)
    if expected < MIN_EXPECTED_CYSTEINES:
        return
    found = round(len(detected) * _cysteine_share(catalogue.peptides_of(detected)))
    if found < MISSING_CYSTEINE_SHARE * expected:
        cure = "the library's" if config.library else "--fixed-mod"
        yield (
            f"{found:,} detections hold cysteine, where about {expected:,.0f} would be in proportion. Likely cause: "
            f"a wrong or missing modification of cysteine; compare {cure} with the sample's alkylation"
        )


def _cysteine_share(peptides: Peptides) -> float:
    return float(np.mean(np.logical_or.reduceat(peptides.residues == ord("C"), peptides.offsets[:-1])))
