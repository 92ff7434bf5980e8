"""Lists of proteins and genes: one spelling for every tool's, and the prefixes that mark decoys."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import offsets_of, ranges
from osprey_gpu.library.distinct import distinct_texts
from osprey_gpu.text.tables import MISSING

_NO_NAME = {*MISSING, "-"}
_MAY_BE_UNTIDY = "[;/]|^(" + "|".join(sorted(_NO_NAME - {""})) + ")$"
_COUNTED = re.compile(r"^(DECOY_)?\d+/")  # SpectraST: 2/sp|P1|A/sp|P2|B


def tidy_lists(lists: pa.Array) -> pa.Array:
    """Names in order, each once, joined by ';'."""
    return encode_lists(lists).dictionary_decode()


def encode_lists(lists: pa.Array) -> pa.DictionaryArray:
    """Tidy, and dictionary-encoded, so that work is done once for each list. A dictionary may hold a list twice."""
    distinct, place = distinct_texts(lists)
    is_odd = pc.match_substring_regex(distinct, _MAY_BE_UNTIDY)
    tidy = pa.array([_join(_split(text)) for text in distinct.filter(is_odd).to_pylist()], pa.string())
    return pa.DictionaryArray.from_arrays(place, pc.replace_with_mask(distinct, is_odd, tidy))


def merge_lists(lists: pa.DictionaryArray, bounds: np.ndarray) -> pa.DictionaryArray:
    """The union of lists[bounds[i]:bounds[i + 1]], for each i."""
    index = lists.indices.to_numpy()
    differs = np.append(False, index[1:] != index[:-1])
    differs[bounds[:-1]] = False
    mixed = np.unique(np.searchsorted(bounds, np.flatnonzero(differs), "right") - 1)
    counts = bounds[mixed + 1] - bounds[mixed]
    members = lists.dictionary.take(index[ranges(bounds[mixed], counts)])
    unions = tidy_lists(pc.binary_join(pa.ListArray.from_arrays(offsets_of(counts).astype(np.int32), members), ";"))
    merged = index[bounds[:-1]]
    merged[mixed] = len(lists.dictionary) + np.arange(len(mixed))
    return pa.DictionaryArray.from_arrays(merged, pa.concat_arrays([lists.dictionary, unions]))


def distinct_pairs(first: pa.DictionaryArray, second: pa.DictionaryArray) -> tuple[pa.Array, pa.Array, np.ndarray]:
    """The distinct pairs of lists in alphabetical order, as two columns, and each row's pair."""
    key = np.zeros(len(first), np.int64)
    for lists in (first, second):
        key <<= 32
        key |= pc.rank(lists.dictionary, tiebreaker="dense").to_numpy().view(np.int64)[lists.indices.to_numpy()]
    encoded = pa.array(key).dictionary_encode()
    order = np.argsort(encoded.dictionary.to_numpy())
    pair = np.argsort(order).astype(np.int32)[encoded.indices.to_numpy()]
    example = np.empty(len(order), np.int32)
    example[pair] = np.arange(len(pair), dtype=np.int32)
    return first.take(example).dictionary_decode(), second.take(example).dictionary_decode(), pair


def has_decoy_prefix(lists: pa.DictionaryArray, prefixes: Sequence[str]) -> np.ndarray:
    """True where every accession has a prefix: a peptide that a target protein shares is a target."""
    prefix = _prefix_pattern(prefixes)
    found = pc.match_substring_regex(lists.dictionary, prefix.pattern, ignore_case=True)
    is_decoy = found.to_numpy(zero_copy_only=False, writable=True)
    candidates = lists.dictionary.filter(found).to_pylist()
    is_decoy[is_decoy] = [all(map(prefix.match, text.split(";"))) for text in candidates]
    return is_decoy[lists.indices.to_numpy()]


def without_decoy_prefix(lists: pa.Array, prefixes: Sequence[str]) -> pa.Array:
    prefix, encoded = _prefix_pattern(prefixes), lists.dictionary_encode()
    bare = [_join(prefix.sub(r"\1", name) for name in text.split(";")) for text in encoded.dictionary.to_pylist()]
    return pa.array(bare, pa.string()).take(encoded.indices)


def without_decoy_names(lists: pa.DictionaryArray, is_decoy: np.ndarray, prefixes: Sequence[str]) -> pa.DictionaryArray:
    """A decoy's proteins lose their prefix, and a target loses the proteins that have one."""
    prefix, texts = _prefix_pattern(prefixes), lists.dictionary.to_pylist()
    of_targets = pa.array([_join(name for name in text.split(";") if not prefix.match(name)) for text in texts])
    of_decoys = without_decoy_prefix(lists.dictionary, prefixes)
    index = lists.indices.to_numpy() + is_decoy * np.int32(len(texts))
    return pa.DictionaryArray.from_arrays(index, pa.concat_arrays([of_targets, of_decoys]))


def _prefix_pattern(prefixes: Sequence[str]) -> re.Pattern[str]:
    """At the start of a name, or of the accession in `sp|accession|name`."""
    choices = "|".join(re.escape(prefix) for prefix in prefixes if prefix) or ";"  # which begins no name
    return re.compile(rf"^(\w\w\||)(?:{choices})", re.IGNORECASE)


def _split(text: str) -> list[str]:
    if ";" not in text and (counted := _COUNTED.match(text)):
        return [(counted[1] or "") + name for name in text[counted.end() :].split("/")]
    return text.split(";")


def _join(names: Iterable[str]) -> str:
    return ";".join(sorted({name.strip() for name in names} - _NO_NAME))
