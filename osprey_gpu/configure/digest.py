"""The digest's options, checked against each other."""

import logging
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.settings import DigestSettings

log = logging.getLogger(__name__)

_RANGES = ("length", "charge", "precursor_mz")
_USED_WITH_A_LIBRARY = ("enzyme",)


def digest_settings(settings: Mapping[str, Any]) -> DigestSettings:
    """`settings` holds parsed values by the option's name, and may hold others."""
    given = {field.name: settings[field.name] for field in fields(DigestSettings) if field.name in settings}
    digest = DigestSettings(**given)
    for name in _RANGES:
        low, high = f"min_{name}", f"max_{name}"
        if getattr(digest, low) > getattr(digest, high):
            stated = (f"{OPTIONS[each].flags[0]} ({getattr(digest, each):g})" for each in (low, high))
            raise OspreyError(" is above ".join(stated))
    if settings.get("library"):
        _warn_of_unused(digest)
    elif digest.fixed_mods != DigestSettings.fixed_mods or digest.variable_mods:
        _check_modifications(digest)
    return digest


def _warn_of_unused(digest: DigestSettings) -> None:
    changed = [field.name for field in fields(digest) if getattr(digest, field.name) != field.default]
    if flags := [OPTIONS[name].flags[0] for name in changed if name not in _USED_WITH_A_LIBRARY]:
        log.warning("%s: no effect with a library, which says itself what is searched", ", ".join(flags))


def _check_modifications(digest: DigestSettings) -> None:
    from osprey_gpu.fasta.modifications import check_fixed, read_rules

    try:
        fixed, variable = read_rules(digest.fixed_mods), read_rules(digest.variable_mods)
        check_fixed(fixed)
    except ValueError as error:
        raise OspreyError(f"the modifications cannot be searched: {error}") from error
    if fixed and not any("C" in rule.residues and not rule.terminus for rule in fixed + variable):
        log.warning("Cysteines are searched unmodified; if they were alkylated, add --fixed-mod Carbamidomethyl@C")
    if variable and not digest.max_variable_mods:
        log.warning("--var-mod has no effect with --max-var-mods 0")
