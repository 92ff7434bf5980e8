"""The evidence for each channel at its partners' peak, and for decoy channels that are measured in the same way."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.forms.ions import IonReader, IonSignals, Places

ISOTOPE_DA = 1.003355
DA_PER_HEAVY_ATOM = 1800  # a peptide of this mass has one on average
MAX_ISOTOPE_GAP_DA, LEAK_MARGIN = 6.5, 2.0  # see `_without_leaks`
ASSAY_HEIGHT = 3.0  # noise floors: the assay's say in the expected pattern, beside the partners' measured heights
MAX_EXCESS = 1.5
RANKED_FRAGMENTS = 5  # the strongest of the pattern, which each have features of their own
# Their products are features too: a weak channel and one in a crowd are judged differently.
PAIRED_FEATURES = ("seen_by_pattern", "background", "height", "misfit", "ms1", "ms1_background", "partner_height")

# Any other feature starts at 0.
START_WEIGHTS = {
    "one": -4.0,
    "correlation": 3.0,
    "tight_presence": 3.0,
    "background": -3.0,
    "cosine": 1.0,
    "clean_fragments": 2.0,
    "clean_0": 1.0,
    "clean_1": 1.0,
    "clean_2": 0.5,
    "ms1": 1.5,
    "ms1_isotope": 1.0,
    "ms1_lighter_peak": -1.0,
    "ms1_with_fragments": 1.0,
    "ms1_disagreement": -0.5,
}


@dataclass(frozen=True)
class ChannelPeaks:
    """Sets of partners at their peaks. Trial 0 is a channel itself, and the others are its decoys."""

    apex_rt: np.ndarray  # [set]
    mobility: np.ndarray
    charge: np.ndarray
    timeline: np.ndarray  # [set, channel]; -1 where the run does not isolate it
    precursor_mz: np.ndarray  # [set, channel, trial]
    fragment_mz: np.ndarray  # [set, channel, trial, fragment]
    fragments: np.ndarray  # Fragments records [set, channel]

    def take(self, rows: np.ndarray | slice) -> "ChannelPeaks":
        return ChannelPeaks(*(column[rows] for column in vars(self).values()))


def channel_features(reader: IonReader, peaks: ChannelPeaks) -> dict[str, np.ndarray]:
    """Each as [set, channel, trial]."""
    ms2, ms1 = _signals(reader, peaks)
    ms2_mass = peaks.fragments["mz"] * peaks.fragments["charge"]
    ms2 = _without_leaks(ms2, ms2_mass)
    ms1 = _without_leaks(ms1, peaks.precursor_mz[..., :1] * peaks.charge[:, None, None])

    clean_height = ms2.height * ms2.correlation**2
    of_partners = _of_partners(clean_height)
    pattern = _pattern(peaks.fragments["intensity"][:, :, None], of_partners)
    weight = pattern / pattern.sum(axis=3, keepdims=True)
    is_clean, strongest = _cleanness(ms2), np.argsort(-pattern, axis=3, kind="stable")[..., :RANKED_FRAGMENTS]
    clean, seen = (np.take_along_axis(each, strongest, axis=3) for each in (is_clean, _at_apex(ms2)))
    lighter, mono, isotope = np.moveaxis(_cleanness(ms1), 3, 0)
    ms1_height = ms1.height[..., 1]
    ms1_ratio = np.log((ms1_height + 1) / (_of_partners(ms1_height) + 1))
    ms2_ratio = np.log(((clean_height * weight).sum(axis=3) + 1) / ((of_partners * weight).sum(axis=3) + 1))
    roots = np.sqrt(clean_height)
    features = {
        "one": np.ones_like(mono),
        **{name: (getattr(ms2, name) * weight).sum(axis=3) for name in vars(ms2) if name != "height"},
        "cosine": (roots * pattern).sum(axis=3) / np.sqrt((clean_height.sum(axis=3) + 1) * (pattern**2).sum(axis=3)),
        "height": (np.log1p(ms2.height) * weight).sum(axis=3),
        "clean_fragments": np.log1p(is_clean.sum(axis=3)),
        "clean_long_fragments": (is_clean * weight * peaks.fragment_mz).sum(axis=3) / 1000,
        "seen_by_pattern": (_at_apex(ms2) * weight**2).sum(axis=3) / (weight**2).sum(axis=3),
        "misfit": (np.abs(roots - pattern * _scale(roots, pattern)) * weight).sum(axis=3) / (roots.max(axis=3) + 1),
        **{f"clean_{rank}": clean[..., rank] for rank in range(RANKED_FRAGMENTS)},
        **{f"seen_{rank}": seen[..., rank] for rank in range(RANKED_FRAGMENTS)},
        "ms1_seen": _at_apex(ms1)[..., 1],
        "ms1_background": ms1.background[..., 1],
        "ms1": mono,
        "ms1_isotope": isotope * mono,
        "ms1_lighter_peak": lighter * mono * (ms1.height[..., 0] > ms1_height),
        "ms1_with_fragments": mono * (is_clean * weight).sum(axis=3),
        "ms1_disagreement": mono * np.abs(ms1_ratio - ms2_ratio).clip(max=3),
    }
    features["partner_height"] = np.log1p((of_partners * weight).sum(axis=3)) / 3 * features["one"]
    for first, second in combinations_with_replacement(PAIRED_FEATURES, 2):
        features[f"{first} x {second}"] = features[first] * features[second]
    return {name: values.astype(np.float32) for name, values in features.items()}


def _pattern(assay: np.ndarray, of_partners: np.ndarray) -> np.ndarray:
    """The roots of the expected heights: the assay's, and the partners' as far as they do not exceed those by much.

    What a partner has in excess is another peptide's ion, and that peptide's own partner gives it in this channel.
    """
    top_height = _scale(np.sqrt(of_partners), np.sqrt(assay)) ** 2
    return np.sqrt(ASSAY_HEIGHT * assay + np.minimum(of_partners, MAX_EXCESS * top_height * assay))


def _cleanness(signals: IonSignals) -> np.ndarray:
    return signals.correlation * (signals.presence + signals.tight_presence) / 2


def _at_apex(signals: IonSignals) -> np.ndarray:
    """Near 1 for any signal that is at the apex and not beside the peak, be it a single point."""
    return np.minimum(2 * signals.correlation**2, 1) * (1 - signals.background)


def _scale(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return (values * pattern).sum(axis=3, keepdims=True) / (pattern**2).sum(axis=3, keepdims=True)


def _signals(reader: IonReader, peaks: ChannelPeaks) -> tuple[IonSignals, IonSignals]:
    """Of the fragments, and of the precursor's M-1, M and M+1; each as [set, channel, trial, ion]."""
    (sets, channels, trials), mz = peaks.precursor_mz.shape, peaks.fragment_mz
    of_ion = np.repeat(np.arange(sets * channels), trials * MAX_FRAGMENTS)
    places = Places(peaks.timeline.ravel(), np.repeat(peaks.apex_rt, channels), np.repeat(peaks.mobility, channels))
    ms2 = reader.signals(places, of_ion, mz.ravel())

    mz = peaks.precursor_mz[..., None] + ISOTOPE_DA * np.arange(-1, 2) / peaks.charge[:, None, None, None]
    places = Places(reader.surveys(peaks.timeline.max(axis=1)), peaks.apex_rt, peaks.mobility)
    ms1 = reader.signals(places, np.repeat(np.arange(sets), mz[0].size), mz.ravel(), ms_level=1)
    shaped = [
        IonSignals(*(each.reshape(sets, channels, trials, -1) for each in vars(own).values())) for own in (ms2, ms1)
    ]
    return shaped[0], shaped[1]


def _of_partners(values: np.ndarray) -> np.ndarray:
    """[set, channel, 1, ...]: the sum over the other real channels."""
    real = values[:, :, :1]
    return np.maximum(real.sum(axis=1, keepdims=True) - real, 0)


def _without_leaks(signals: IonSignals, mass_da: np.ndarray) -> IonSignals:
    """A channel 4 Da above an abundant partner sits on that one's isotopes, as no decoy does.

    So an ion counts as unseen unless it is LEAK_MARGIN times what a Poisson envelope of each lighter partner gives.
    """
    gap_da = mass_da[:, :, None] - mass_da[:, None]  # [set, channel, partner, ion]
    is_reached = (gap_da > 0.5) & (gap_da < MAX_ISOTOPE_GAP_DA)
    steps = np.rint(gap_da * is_reached).astype(int)
    factorials = np.cumprod(np.maximum(np.arange(steps.max(initial=0) + 1), 1))
    share = (mass_da[:, None] / DA_PER_HEAVY_ATOM) ** steps / factorials[steps] * is_reached
    leak = (share * signals.height[:, None, :, 0]).sum(axis=2)
    is_own = np.ones(signals.height.shape, bool)
    is_own[:, :, 0] = signals.height[:, :, 0] >= LEAK_MARGIN * leak
    return IonSignals(*(values * is_own for values in vars(signals).values()))
