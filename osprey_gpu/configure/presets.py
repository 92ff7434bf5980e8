"""Presets: the settings of a common kind of experiment, under one name."""

import logging
from collections.abc import Mapping
from typing import Any

from osprey_gpu.errors import OspreyError
from osprey_gpu.labels import amine_tags

log = logging.getLogger(__name__)

_LIGHT, _HEAVY = "light=none", "heavy=Lys8@K;Arg10@R"
_DIMETHYL = {"light": "Dimethyl", "medium": "Dimethyl:2H(4)", "heavy": "Dimethyl:2H(6)13C(2)"}

# By the options' names. Two phosphates and two charges are what a whole proteome allows within --max-precursors.
PRESETS: dict[str, dict[str, Any]] = {
    "phospho": {
        "variable_mods": ("Phospho@STY",),
        "max_variable_mods": 2,
        "missed_cleavages": 1,
        "max_charge": 3,
        "site_mods": ("Phospho@STY",),
    },
    "silac": {"channels": (_LIGHT, _HEAVY)},
    "silac3": {"channels": (_LIGHT, "medium=Lys4@K;Arg6@R", _HEAVY)},
    "dimethyl": {"channels": amine_tags(light=_DIMETHYL["light"], heavy=_DIMETHYL["medium"])},
    "dimethyl3": {"channels": amine_tags(**_DIMETHYL)},
    "mtraq": {"channels": amine_tags(d0="mTRAQ", d4="mTRAQ:13C(3)15N(1)", d8="mTRAQ:13C(6)15N(2)")},
    "standards": {"channels": (_LIGHT, "heavy=Lys8@C-term:K;Arg10@C-term:R")},
}


def preset_settings(names: tuple[str, ...], chosen: Mapping[str, Any], has_library: bool) -> dict[str, Any]:
    """What the presets set, and say so. What the user has `chosen` stays, and a library is not digested."""
    from osprey_gpu.configure.options import OPTIONS

    settings: dict[str, Any] = {}
    for name in dict.fromkeys(names):
        own = {
            key: value for key, value in PRESETS[name].items() if not (has_library and "digest." in OPTIONS[key].key)
        }
        if clash := sorted(own.keys() & settings.keys()):
            raise OspreyError(f"two presets set {OPTIONS[clash[0]].flags[0]}: give only one of them")
        flags = {key: f"{OPTIONS[key].flags[0]} {_typed(value)}" for key, value in own.items()}
        log.info(
            "Preset %s sets: %s", name, " ".join(flag for key, flag in flags.items() if key not in chosen) or "nothing"
        )
        if overridden := [flag for key, flag in flags.items() if key in chosen]:
            log.info("Your own settings replace its %s", " ".join(overridden))
        settings |= own
    return {key: value for key, value in settings.items() if key not in chosen}


def _typed(value: object) -> str:
    return " ".join(f'"{each}"' for each in value) if isinstance(value, tuple) else str(value)
