"""Lists of proteins and genes: one spelling for every tool's, and the prefixes that mark decoys."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import ranges
from osprey_gpu.text_tables import MISSING

_NO_NAME = {*MISSING, "-"}
_MAY_BE_UNTIDY = "[;/]|^(" + "|".join(sorted(_NO_NAME - {""})) + ")$"
_COUNTED = re.compile(r"^(DECOY_)?\d+/")  # SpectraST: 2/sp|P1|A/sp|P2|B


def tidy_lists(lists: pa.Array) -> pa.Array:
    """Names in order, each once, joined by ';'."""
    distinct = pc.unique(lists)
    odd = distinct.filter(pc.match_substring_regex(distinct, _MAY_BE_UNTIDY)).to_pylist()
    tidy = [_join(_split(text)) for text in odd]
    if tidy == odd:
        return lists
    return pc.coalesce(pa.array(tidy).take(pc.index_in(lists, pa.array(odd))), lists)


def merge_lists(lists: pa.Array, bounds: np.ndarray) -> pa.Array:
    """The union of lists[bounds[i]:bounds[i + 1]], for each i."""
    merged, counts = lists.take(bounds[:-1]), np.diff(bounds)
    if (counts == 1).all():
        return merged
    grouped = pa.ListArray.from_arrays(
        np.append(0, np.cumsum(counts[counts > 1])).astype(np.int32),
        lists.take(ranges(bounds[:-1][counts > 1], counts[counts > 1])),
    )
    return pc.replace_with_mask(merged, pa.array(counts > 1), tidy_lists(pc.binary_join(grouped, ";")))


def has_decoy_prefix(lists: pa.Array, prefixes: Sequence[str]) -> np.ndarray:
    """True where every accession has a prefix: a peptide that a target protein shares is a target."""
    prefix = _prefix_pattern(prefixes)
    encoded = lists.dictionary_encode()
    found = pc.match_substring_regex(encoded.dictionary, prefix.pattern, ignore_case=True)
    is_decoy = found.to_numpy(zero_copy_only=False, writable=True)
    is_decoy[is_decoy] = [
        all(map(prefix.match, text.split(";"))) for text in encoded.dictionary.filter(found).to_pylist()
    ]
    return is_decoy[encoded.indices.to_numpy()]


def without_decoy_prefix(lists: pa.Array, prefixes: Sequence[str]) -> pa.Array:
    prefix = _prefix_pattern(prefixes)
    return _rewrite(lists, lambda text: _join(prefix.sub(r"\1", name) for name in text.split(";")))


def without_decoy_proteins(lists: pa.Array, prefixes: Sequence[str]) -> pa.Array:
    prefix = _prefix_pattern(prefixes)
    return _rewrite(lists, lambda text: _join(name for name in text.split(";") if not prefix.match(name)))


def _prefix_pattern(prefixes: Sequence[str]) -> re.Pattern[str]:
    """At the start of a name, or of the accession in `sp|accession|name`."""
    choices = "|".join(re.escape(prefix) for prefix in prefixes if prefix) or ";"  # which begins no name
    return re.compile(rf"^(\w\w\||)(?:{choices})", re.IGNORECASE)


def _rewrite(lists: pa.Array, function: Callable[[str], str]) -> pa.Array:
    encoded = lists.dictionary_encode()
    return pa.array(map(function, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def _split(text: str) -> list[str]:
    if ";" not in text and (counted := _COUNTED.match(text)):
        return [(counted[1] or "") + name for name in text[counted.end() :].split("/")]
    return text.split(";")


def _join(names: Iterable[str]) -> str:
    return ";".join(sorted({name.strip() for name in names} - _NO_NAME))
