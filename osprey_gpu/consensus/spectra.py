"""The consensus of peptide identifications: of each spectrum, or of each feature of a map."""

import logging
from collections import Counter
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from osprey_gpu.consensus import grouping
from osprey_gpu.consensus.runs import merge_runs
from osprey_gpu.consensus.scoring import Candidates, Hits, Similarity, consensus
from osprey_gpu.consensus.settings import ConsensusSettings
from osprey_gpu.consensus.similarity import AlignmentSimilarity, FragmentSimilarity
from osprey_gpu.errors import OspreyError
from osprey_gpu.openms.identifications import Identifications, PeptideHit, PeptideId, SearchRun
from osprey_gpu.openms.sequences import Peptide, parse_peptide

log = logging.getLogger(__name__)
_PEP_NAMES = ("posterior error probability", "pep", "ms:1001493")


def combine_identifications(
    identifications: Identifications, settings: ConsensusSettings | None = None
) -> Identifications:
    """One identification for each spectrum that keeps a hit."""
    settings = settings or ConsensusSettings()
    runs, result = identifications.runs, Identifications()
    if settings.per_spectrum:
        sections = [
            (groups, [run for run in runs if name in map(grouping.base_name, run.spectra_files)], [f"{name}.mzML"])
            for name, groups in grouping.by_spectrum(identifications).items()
        ]
    else:
        if len({grouping.base_name(file) for run in runs for file in run.spectra_files}) > 1:
            log.warning("The searches name different mzML files, which only -per_spectrum keeps apart")
        groups = grouping.by_position(identifications.peptides, settings.rt_delta_seconds, settings.mz_delta)
        sections = [(groups, runs, [])]
    for groups, searches, files in sections:
        if len(searches) < 2:
            log.warning("%s has only one search, so there is nothing to compare", files[0] if files else "The input")
        for group, peptide in zip(groups, combine_groups(groups, runs, len(searches), settings), strict=True):
            if peptide is not None:
                peptide.run = len(result.runs)
                peptide.rt_seconds = _mean([member.rt_seconds for member in group])
                peptide.mz = _mean([member.mz for member in group])
                references = {member.spectrum_reference for member in group} - {""}
                peptide.spectrum_reference = references.pop() if len(references) == 1 else ""
                result.peptides.append(peptide)
        result.runs.append(merge_runs(searches, settings.algorithm, files))
    return result


def combine_groups(
    groups: Sequence[Sequence[PeptideId]], runs: Sequence[SearchRun], searches: int, settings: ConsensusSettings
) -> list[PeptideId | None]:
    """The consensus of each group, or None where no hit is left. `searches` is how many could have answered."""
    ballots = [(index, member) for index, group in enumerate(groups) for member in group if member.hits]
    combined: list[PeptideId | None] = [None] * len(groups)
    if not ballots:
        return combined
    _check_scores([ballot for _, ballot in ballots], settings)
    flat = [(position, hit) for position, (_, ballot) in enumerate(ballots) for hit in ballot.hits]
    code, peptides = _peptide_codes({hit.sequence for _, hit in flat})
    # A feature may hold several spectra, each of which every search could have answered.
    spectra = [max(Counter(member.run for member in group).values(), default=0) for group in groups]
    hits = Hits(
        ballot=np.array([position for position, _ in flat]),
        peptide=np.array([code[hit.sequence] for _, hit in flat]),
        score=np.array([hit.score for _, hit in flat], float),
        group=np.array([index for index, _ in ballots]),
        higher_is_better=np.array([ballot.higher_is_better for _, ballot in ballots]),
        searches=searches * np.array(spectra),
    )
    candidates = consensus(hits, settings, _similarity(peptides, settings))
    sources = [(ballots[position][1], hit) for position, hit in flat]
    for first, hit in zip(candidates.first_hit, _merged_hits(candidates, sources, runs, settings), strict=True):
        index, ballot = ballots[hits.ballot[first]]
        peptide = combined[index] = combined[index] or _empty_like(ballot, settings)
        peptide.hits.append(hit)
    for peptide in filter(None, combined):
        peptide.hits = peptide.ranked_hits()
    return combined


def _empty_like(ballot: PeptideId, settings: ConsensusSettings) -> PeptideId:
    if settings.algorithm == "ranks":
        return PeptideId(0, "ConsensusID_ranks", True, [])
    return PeptideId(0, ballot.score_type, ballot.higher_is_better, [])


def _mean(values: list[float]) -> float:
    known = [value for value in values if not np.isnan(value)]
    return fmean(known) if len(set(known)) > 1 else (known or values)[0]


def _check_scores(ballots: Sequence[PeptideId], settings: ConsensusSettings) -> None:
    kinds = sorted({ballot.score_type for ballot in ballots})
    scores = np.array([hit.score for ballot in ballots for hit in ballot.hits])
    if np.isnan(scores).any():
        raise OspreyError("a peptide hit has NaN as its score")
    if settings.algorithm == "ranks":
        return
    if settings.needs_pep:
        if wrong := [kind for kind in kinds if kind.lower() not in _PEP_NAMES]:
            raise OspreyError(
                f"{settings.algorithm} needs posterior error probabilities, but the score is {wrong[0]!r}; "
                "convert the scores, or choose -algorithm ranks, best, worst or average"
            )
        if scores.min() < 0 or scores.max() > 1 or any(ballot.higher_is_better for ballot in ballots):
            raise OspreyError("posterior error probabilities must lie between 0 and 1, with lower as better")
    elif len({ballot.higher_is_better for ballot in ballots}) > 1:
        raise OspreyError(f"the scores ({', '.join(kinds)}) run in opposite directions; choose -algorithm ranks")
    elif len(kinds) > 1:
        log.warning("The scores are of different kinds (%s); they are combined as if comparable", ", ".join(kinds))


def _peptide_codes(sequences: set[str]) -> tuple[dict[str, int], list[Peptide]]:
    """Spellings of one peptide share a code. Codes ascend with length, then alphabet: the order of tied hits."""
    parsed = {sequence: parse_peptide(sequence) for sequence in sorted(sequences)}
    distinct = {peptide.identity: peptide for peptide in parsed.values()}
    order = sorted(distinct, key=lambda identity: (len(distinct[identity].residues), identity))
    code = {identity: position for position, identity in enumerate(order)}
    return {sequence: code[peptide.identity] for sequence, peptide in parsed.items()}, [distinct[key] for key in order]


def _similarity(peptides: Sequence[Peptide], settings: ConsensusSettings) -> Similarity | None:
    if settings.algorithm == "PEPMatrix":
        return AlignmentSimilarity(peptides, settings.matrix, settings.gap_penalty)
    if settings.algorithm == "PEPIons":
        if unknown := [peptide.identity for peptide in peptides if np.isnan(peptide.mass)]:
            raise OspreyError(f"PEPIons needs fragment masses, but the mass of {unknown[0]} is unknown; use PEPMatrix")
        return FragmentSimilarity(peptides, settings.mass_tolerance, settings.min_shared)
    return None


def _merged_hits(
    candidates: Candidates,
    sources: Sequence[tuple[PeptideId, PeptideHit]],
    runs: Sequence[SearchRun],
    settings: ConsensusSettings,
) -> list[PeptideHit]:
    """A hit for each candidate, with what every search knows of its charge, proteins and decoy status."""
    merged = [
        PeptideHit(sources[first][1].sequence, 0, score, [], {"consensus_support": support})
        for first, score, support in zip(
            candidates.first_hit.tolist(), candidates.score.tolist(), candidates.support.tolist(), strict=True
        )
    ]
    engines, conflicts = [run.original_engine[0] for run in runs], 0
    for candidate, (ballot, source) in zip(candidates.of_hit.tolist(), sources, strict=True):
        if candidate < 0:
            continue
        hit = merged[candidate]
        hit.charge = hit.charge or source.charge
        conflicts += source.charge not in (0, hit.charge)
        hit.evidence = sorted({*hit.evidence, *source.evidence})
        if "target_decoy" in source.params:
            hit.params.setdefault("target_decoy", source.params["target_decoy"])
        if settings.keep_old_scores:
            hit.params[f"{engines[ballot.run]}_{ballot.score_type}_score"] = source.score
    if conflicts:
        log.warning("%d hits differ in charge from another hit of their peptide; the first charge is kept", conflicts)
    return merged
