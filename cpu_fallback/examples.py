"""The first layer of a step of descent: from the step's examples to rows, and back to the predictor's embeddings."""

import numpy as np

from osprey_gpu.cpu_fallback.descent import rows_of
from osprey_gpu.cpu_fallback.networks import FIRST_TOKEN_ROW, NEARBY, Chains, Shape, Sites
from osprey_gpu.kernels.layout import CONSTANTS


def of_step(values: np.ndarray, step: int, batch: int) -> np.ndarray:
    return values[step * batch :][:batch]


def _scrambled(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ bits >> 16) * np.uint32(0x7FEB352D)
    bits = (bits ^ bits >> 15) * np.uint32(0x846CA68B)
    return bits ^ bits >> 16


def gather_features(
    items: int,
    step: int,
    examples: np.ndarray,
    layers: np.ndarray,
    features: np.ndarray,
    columns: int,
    centre: np.ndarray,
    scale: np.ndarray,
    jitter: float,
    seed: int,
    activations: np.ndarray,
) -> None:
    rows = rows_of(layers[0], "input", activations, items)[:, :columns]
    rows[:] = (features.view(np.float16).reshape(-1, columns)[of_step(examples, step, items)] - centre) * scale
    if jitter:
        key = _scrambled(_scrambled(np.array([seed], np.uint32)) + step * items + np.arange(items, dtype=np.uint32))
        bits = _scrambled(key[:, None] + np.arange(columns, dtype=np.uint32))
        total = (bits & 255) + (bits >> 8 & 255) + (bits >> 16 & 255) + (bits >> 24)
        rows += (total.astype(np.float32) - 510) * (jitter / 147.8)


def _sites(chains: np.ndarray, table: np.void) -> Sites:
    shape = Shape(int(table["roles"] - NEARBY) // 2, (int(table["width"]),), bool(table["is_pooled"]))
    own = Chains(chains["tokens"], chains["length"], chains["charge"])
    return Sites(own, shape, FIRST_TOKEN_ROW + int(table["tokens"]) * shape.roles)


def _by_token(table: np.void, rows: np.ndarray) -> np.ndarray:
    return rows[FIRST_TOKEN_ROW:].reshape(table["tokens"], -1)


def _modified(plain_tokens: np.ndarray) -> np.ndarray:
    return np.flatnonzero(plain_tokens != np.arange(len(plain_tokens)))


def embed_chains(
    items: int,
    step: int,
    examples: np.ndarray,
    first_site: np.ndarray,
    chains: np.ndarray,
    tables: np.ndarray,
    plain_tokens: np.ndarray,
    layers: np.ndarray,
    weights: np.ndarray,
    activations: np.ndarray,
) -> None:
    table, modified = tables[0], _modified(plain_tokens)
    sites = _sites(chains[of_step(examples, step, items)], table)
    rows = weights[table["first_weight"] :].reshape(-1, table["width"]).copy()
    _by_token(table, rows)[modified] += _by_token(table, rows)[plain_tokens[modified]]
    embedded = np.maximum(sites.embed(rows), 0)
    activations[: embedded.size] = embedded.ravel()
    if table["is_pooled"]:
        rows_of(layers[0], "input", activations, items)[:] = sites.of_peptides @ embedded / CONSTANTS["POOLED_SITES"]


def sum_embeddings(
    items: int,
    step: int,
    batch: int,
    examples: np.ndarray,
    first_site: np.ndarray,
    chains: np.ndarray,
    tables: np.ndarray,
    plain_tokens: np.ndarray,
    layers: np.ndarray,
    activations: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    table = tables[0]
    sites = _sites(chains[of_step(examples, step, batch)], table)
    slope = rows_of(layers[0], "input", slopes, batch if table["is_pooled"] else len(sites.place))
    if table["is_pooled"]:
        slope = slope[sites.peptide] / CONSTANTS["POOLED_SITES"]
        slope *= activations[: slope.size].reshape(slope.shape) > 0
    by_rows = gradient[table["first_weight"] :].reshape(-1, table["width"])
    by_rows[:] = sites.local.T @ slope + sites.whole.T @ (sites.of_peptides @ slope)
    by_rows[sites.before_rows] += sites.before.T @ slope
    for token in _modified(plain_tokens):
        _by_token(table, by_rows)[plain_tokens[token]] += _by_token(table, by_rows)[token]
