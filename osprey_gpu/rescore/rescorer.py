"""Cross-validated training and scoring. No state is kept, so any number of threads may call these at once."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from osprey_gpu.errors import OspreyError
from osprey_gpu.fdr.svm import LinearModel, train_svm
from osprey_gpu.rescore.confidence import Confidence, rivals, row_confidence
from osprey_gpu.rescore.matrix import FeatureMatrix
from osprey_gpu.rescore.model import Model
from osprey_gpu.rescore.settings import RescoreSettings

log = logging.getLogger(__name__)

MIN_DECOYS = 100
DEFAULTS = RescoreSettings()


@dataclass(frozen=True)
class Rescored(Confidence):
    """Scores are 0 at the test FDR and -1 at the median decoy."""

    model: Model


def rescore(matrix: FeatureMatrix, settings: RescoreSettings = DEFAULTS) -> Rescored:
    """Score each row with a model that was trained without its fold. The result's model is the mean of those."""
    fold, models = _cross_validate(matrix, settings)
    scores = np.empty(len(fold))
    for index, model in enumerate(models):
        scores[fold == index] = model.score(matrix.features[fold == index])
    return _rescored(scores, matrix, _mean_model(models, matrix, settings), settings)


def train(matrix: FeatureMatrix, settings: RescoreSettings = DEFAULTS) -> Model:
    """The mean of the folds' models, for scoring other rows."""
    return _mean_model(_cross_validate(matrix, settings)[1], matrix, settings)


def score(matrix: FeatureMatrix, model: Model, settings: RescoreSettings = DEFAULTS) -> Rescored:
    """Apply a model. Error rates come from this matrix's decoys, and are optimistic if the model was trained on it."""
    if matrix.feature_names != tuple(model.feature_names):
        raise OspreyError(
            f"the model needs the features {', '.join(model.feature_names)}, in that order, "
            f"but was given {', '.join(matrix.feature_names)}"
        )
    _check_labels(matrix.is_decoy, min_decoys=1)
    return _rescored(LinearModel(np.array(model.weights), model.bias).score(matrix.features), matrix, model, settings)


def _check_labels(is_decoy: np.ndarray, min_decoys: int) -> None:
    decoys = int(is_decoy.sum())
    if decoys < min_decoys:
        raise OspreyError(
            f"too few decoys: {decoys} among {len(is_decoy):,} rows, and at least {min_decoys} are needed. "
            "Search with decoys, and do not filter the results before rescoring"
        )
    if decoys == len(is_decoy):
        raise OspreyError(f"all {decoys:,} rows are decoys; check the labels")


def _cross_validate(matrix: FeatureMatrix, settings: RescoreSettings) -> tuple[np.ndarray, list[LinearModel]]:
    """Each row's fold, and for each fold a model of the other rows. The models share a scale."""
    _check_labels(matrix.is_decoy, MIN_DECOYS)
    varies = np.ptp(matrix.features, axis=0) > 0
    if not varies.any():
        raise OspreyError("no useful feature: each has the same value in every row")
    initial = None
    if matrix.default_direction is not None:
        initial = matrix.default_direction / np.where(varies, matrix.features.std(axis=0), np.inf)
    fold = np.random.default_rng(settings.seed).permutation(matrix.groups.max() + 1)[matrix.groups] % settings.folds
    models = [_train_fold(matrix, fold != index, initial, settings) for index in range(settings.folds)]
    _warn_of_weak_training(models, settings)
    return fold, models


def _train_fold(
    matrix: FeatureMatrix, rows: np.ndarray, initial: np.ndarray | None, settings: RescoreSettings
) -> LinearModel:
    features, is_decoy, competes = matrix.features[rows], matrix.is_decoy[rows], matrix.competes[rows]
    if is_decoy.all() or not is_decoy.any():
        raise OspreyError(
            f"the rows form {matrix.groups.max() + 1:,} groups, which cannot be split into {settings.folds} folds "
            "so that each model has targets and decoys; check the group keys or scan numbers"
        )
    model = train_svm(
        features,
        is_decoy,
        rivals(competes, is_decoy, settings.method),
        train_fdr=settings.train_fdr,
        seed=settings.seed,
        iterations=settings.iterations,
        initial=initial,
    )
    # The scale comes from the training rows: a held-out row's label must not move its own score.
    trained = row_confidence(model.score(features), is_decoy, competes, settings.method)
    zero, unit = _scale(trained, is_decoy, model.train_fdr)
    return replace(model, weights=model.weights / unit, bias=(model.bias - zero) / unit)


def _scale(confidence: Confidence, is_decoy: np.ndarray, fdr: float) -> tuple[float, float]:
    """The lowest target score that passes `fdr`, or else the best score; and its distance from the median decoy."""
    passing = confidence.scores[confidence.is_winner & ~is_decoy & (confidence.q_values <= fdr)]
    zero = float(passing.min() if len(passing) else confidence.scores.max())
    unit = zero - float(np.median(confidence.scores[is_decoy]))
    return zero, unit if unit > 0 else float(confidence.scores.std()) or 1.0


def _warn_of_weak_training(models: list[LinearModel], settings: RescoreSettings) -> None:
    loosest = max(model.train_fdr for model in models)
    if loosest > settings.train_fdr:
        log.warning("Too few targets pass the training FDR of %g; it was relaxed to %g.", settings.train_fdr, loosest)
    unfitted = sum(not model.fitted for model in models)
    if unfitted and settings.iterations:
        log.warning(
            "In %d of %d folds training did not improve on the best single feature or the default direction, "
            "so that was used.",
            unfitted,
            len(models),
        )


def _mean_model(models: list[LinearModel], matrix: FeatureMatrix, settings: RescoreSettings) -> Model:
    weights = np.mean([model.weights for model in models], axis=0)
    bias = float(np.mean([model.bias for model in models]))
    return Model(matrix.feature_names, tuple(weights.tolist()), bias, settings.seed)


def _rescored(raw: np.ndarray, matrix: FeatureMatrix, model: Model, settings: RescoreSettings) -> Rescored:
    found = row_confidence(raw, matrix.is_decoy, matrix.competes, settings.method)
    decoys, targets = (int(np.count_nonzero(found.is_winner & kind)) for kind in (matrix.is_decoy, ~matrix.is_decoy))
    if settings.method == "mix-max" and abs(targets - decoys) > 0.1 * targets:
        log.warning(
            "Mix-max is for separate searches, with a target and a decoy for each spectrum, but there are "
            "%d targets and %d decoys. After a concatenated search, use tdc.",
            targets,
            decoys,
        )
    lowest = found.q_values[~matrix.is_decoy].min()
    if lowest > settings.test_fdr:
        log.warning(
            "No target passes an FDR of %g; the lowest q-value is %.3g. Either no feature is useful in telling "
            "targets from decoys, or too few targets are true.",
            settings.test_fdr,
            lowest,
        )
    zero, unit = _scale(found, matrix.is_decoy, settings.test_fdr)
    return Rescored((raw - zero) / unit, found.q_values, found.peps, found.is_winner, found.pi0, model)
