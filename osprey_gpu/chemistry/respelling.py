"""Notations that put a modification or a terminus outside brackets: N-term(..), Ac-, pS, M+15.995."""

import re

import pyarrow as pa
import pyarrow.compute as pc

# What tools write outside brackets, and the same in brackets. Those listed twice may follow themselves at once.
_RESPELLINGS = (
    (r"/\d{1,2}$", ""),  # ProForma's charge
    (r"(?i)^([_.]?)n[-_ ]?term(?:inus|inal)?[-:]?([(\[{<])", r"\1n\2"),
    (r"(?i)[-.]?c[-_ ]?term(?:inus|inal)?[-:]?([(\[{<])", r"-\1"),
    (r"^(?:NH2|H2N)-|-(?:COOH|CO2H)$", ""),
    (r"^H-(.+-(?:OH|NH2))$", r"\1"),
    (r"^(?:Ac|ace?)-", "[Acetyl]-"),
    (r"-OH$", ""),
    (r"-(?:CO)?NH2$", "-[Amidated]"),
    *[(r"(^|[A-Z_)\]>-])p([STY])", r"\1\2[Phospho]")] * 2,  # MaxQuant, AlphaPept
    *[(r"(^|[A-Z_)\]>-])oxM", r"\1M[Oxidation]")] * 2,
    *[(r"(^|[A-Z\]])([+-]\d+\.\d+)", r"\1[\2]")] * 2,  # MS-GF+
    (r"([A-Zn-])<([^<>\[]+)>", r"\1[\2]"),  # PeptideShaker
)
_FIXED_RULE = re.compile(r"<(\[[^@]{1,100}\])@([A-Z](?:,[A-Z]){0,25})>")  # ProForma's <[Carbamidomethyl]@C>
_MAX_FIXED_RULES = 20


def respelled(texts: pa.Array) -> pa.Array:
    """The same peptides, with every modification in brackets after its site."""
    for pattern, replacement in _RESPELLINGS:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    for _ in range(_MAX_FIXED_RULES):
        index = pc.index(pc.match_substring_regex(texts, f"^{_FIXED_RULE.pattern}"), True).as_py()
        if index < 0 or not (rule := _FIXED_RULE.match(texts[index].as_py())):
            break
        texts = pc.if_else(pc.starts_with(texts, rule[0]), _with_fixed(texts, rule), texts)
    return texts


def _with_fixed(texts: pa.Array, rule: re.Match[str]) -> pa.Array:
    """Without the leading rule, and with its bracket after each of its residues."""
    texts = pc.utf8_slice_codeunits(texts, len(rule[0]))
    # Every bracket is matched whole, so that its letters are not taken for residues; a tab marks the residues.
    pattern = rf"(<[^>]*>|\[[^\]]*\])|([{rule[2].replace(',', '')}])"
    marked = pc.replace_substring_regex(texts, pattern, "\\1\\2\t")
    marked = pc.replace_substring_regex(marked, r"([>\]])\t", r"\1")
    return pc.replace_substring(marked, "\t", rule[1])
