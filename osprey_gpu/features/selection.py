"""Which candidate the identifications point to, and one feature for each precursor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from osprey_gpu.arrays import starts_run
from osprey_gpu.fdr.qvalues import lowest_fdr
from osprey_gpu.features.assays import Precursor, external_rt_errors
from osprey_gpu.features.candidates import Candidates
from osprey_gpu.features.settings import FeatureSettings, in_seconds
from osprey_gpu.openms.identifications import PeptideId


def label_candidates(candidates: Candidates, precursors: Sequence[Precursor], settings: FeatureSettings) -> None:
    """Set feature_class, and attach the identifications.

    Of a precursor's candidates, the one that holds most of its internal identifications (then the most intense) is
    positive; others that hold some are ambiguous, and the rest negative. Without internal ones all are unknown.
    """
    margin = in_seconds(settings.mapping_tolerance, candidates.end_seconds - candidates.start_seconds)
    low, high = candidates.start_seconds - margin, candidates.end_seconds + margin
    owners = [precursors[index] for index in candidates.precursor]
    held = [
        [each for each in owner.internal if start <= each.rt_seconds <= end]
        for owner, start, end in zip(owners, low.tolist(), high.tolist(), strict=True)
    ]
    total = np.array([len(each.internal) for each in owners], int)
    matching = np.array([len(each) for each in held], int)
    label = np.select([total == 0, matching == 0], ["unknown", "negative"], "ambiguous").astype(object)
    best = best_per_precursor(candidates, matching)
    label[best[matching[best] > 0]] = "positive"
    candidates.values |= {"n_total_ids": total, "n_matching_ids": matching, "feature_class": label}
    for row, owner in enumerate(owners):
        if label[row] == "unknown":
            candidates.peptides[row] = [_implied(owner, float(candidates.apex_seconds[row]))]
        elif label[row] == "positive" and not owner.mz_offset:
            candidates.peptides[row] = held[row]
    if settings.mz_offset:
        candidates.values["OffsetPeptide"] = np.array(
            ["true" if each.mz_offset else "false" for each in owners], object
        )
    if any(each.external for each in precursors):
        expected = _expected_times(precursors, settings.seed)
        candidates.values["rt_delta"] = np.array(
            [
                min(max(start - time, time - end, 0) for time in expected[index])
                for index, start, end in zip(candidates.precursor, low, high, strict=True)
            ],
            float,
        )


def best_per_precursor(candidates: Candidates, merit: np.ndarray) -> np.ndarray:
    """The row with most merit of each precursor; a tie goes to the more intense."""
    order = np.lexsort((-candidates.intensity, -merit, candidates.precursor))
    return order[starts_run(candidates.precursor[order])]


def select_features(candidates: Candidates, min_probability: float) -> Candidates:
    """The positives, and for a precursor with only external identifications its most probable candidate."""
    label = candidates.values["feature_class"]
    keep = label == "positive"
    if "predicted_probability" in candidates.values:
        probability = candidates.values["predicted_probability"]
        best = best_per_precursor(candidates, probability)
        keep[best] |= (label[best] == "unknown") & (probability[best] >= min_probability)
        tested = best[(label[best] != "unknown") & ~is_offset(candidates)[best]]
        q = _q_values(probability[tested], label[tested] == "positive", probability)
        candidates = replace(candidates, values=candidates.values | {"q-value": np.where(label == "positive", 0.0, q)})
    return candidates.take(np.flatnonzero(keep))


def is_offset(candidates: Candidates) -> np.ndarray:
    return candidates.values.get("OffsetPeptide", np.full(len(candidates), "false")) == "true"


def _q_values(tested: np.ndarray, correct: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """How often the SVM's choice is wrong, at each probability or above, where internal identifications can tell."""
    if not len(tested):
        return np.ones_like(probability)
    order = np.lexsort((correct, -tested))
    q = lowest_fdr(np.cumsum(~correct[order]), np.arange(1, len(order) + 1))
    return q[np.minimum(np.searchsorted(-tested[order], -probability), len(q) - 1)]


def _expected_times(precursors: Sequence[Precursor], seed: int) -> list[list[float]]:
    """The external times. A precursor without any gets its own, moved by the error of a shared precursor.

    Left unmoved, they would give the labels away, and the SVM would trust external times too much.
    """
    errors = external_rt_errors(precursors)
    drawn = np.random.default_rng(seed).choice(errors if len(errors) else [0.0], len(precursors))
    return [
        [one.rt_seconds for one in each.external] or [one.rt_seconds + error for one in each.internal]
        for each, error in zip(precursors, drawn, strict=True)
    ]


def _implied(precursor: Precursor, rt_seconds: float) -> PeptideId:
    """Stands in for the identification that the run itself lacks, so that the feature has a sequence."""
    source = precursor.external[0]
    kept = {name: value for name, value in source.hits[0].params.items() if name == "target_decoy"}
    hits = [replace(source.hits[0], score=0.0, params=kept)]
    params = {"FFId_category": "implied"}
    return replace(source, hits=hits, rt_seconds=rt_seconds, mz=precursor.mz, spectrum_reference="", params=params)
