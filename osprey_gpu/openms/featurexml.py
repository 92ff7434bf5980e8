"""featureXML: MS1 features with their mass traces and identifications."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from html import escape
from itertools import count
from pathlib import Path
from secrets import randbits

import numpy as np
from lxml import etree

from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path
from osprey_gpu.openms.elements import (
    Element,
    Params,
    add_params,
    child,
    number,
    param_type,
    read_params,
    reading,
    text,
)
from osprey_gpu.openms.id_elements import IdWriter
from osprey_gpu.openms.identifications import Identifications, PeptideId
from osprey_gpu.openms.maps import FeatureMap
from osprey_gpu.version import __version__


@dataclass(slots=True)
class Feature:
    rt_seconds: float
    mz: float
    intensity: float
    charge: int = 0
    quality: float = 0.0
    hulls: list[np.ndarray] = field(default_factory=list)  # each [point, 2]
    subordinates: list["Feature"] = field(default_factory=list)
    peptides: list[PeptideId] = field(default_factory=list)
    params: Params = field(default_factory=dict)


def write_featurexml(
    path: Path, features: Iterable[Feature], size: int, unassigned: Identifications, params: Params
) -> None:
    """Write `size` features one by one. Their identifications refer to the runs of `unassigned`."""
    head, ids, serial = etree.Element("head"), IdWriter(unassigned.runs), count(randbits(62) + 1)
    add_params(head, params)
    processing = child(head, "dataProcessing", completion_time=datetime.now().isoformat(timespec="seconds"))
    child(processing, "software", name="osprey-gpu features", version=__version__)
    child(processing, "processingAction", name="Quantitation")
    for run in range(len(unassigned.runs)):
        ids.run(head, run, in_map=True)
    for peptide in unassigned.peptides:
        ids.peptide(head, peptide, in_map=True, assigned=False)

    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<featureMap version="1.9" id="fm_{next(serial)}">\n')
        file.writelines(map(_markup, head))
        file.write(f'<featureList count="{size}">\n')
        file.writelines(_feature_markup(feature, ids, serial) for feature in features)
        file.write("</featureList>\n</featureMap>\n")


def _markup(element: Element) -> str:
    return etree.tostring(element, encoding="unicode", pretty_print=True)


def _feature_markup(feature: Feature, ids: IdWriter, serial: Iterator[int]) -> str:
    """Written as text: building elements for it took twice as long as finding the features."""
    parts = [
        f'<feature id="f_{next(serial)}">\n'
        f'<position dim="0">{text(feature.rt_seconds)}</position>\n<position dim="1">{text(feature.mz)}</position>\n'
        f"<intensity>{text(feature.intensity)}</intensity>\n"
        f"<overallquality>{text(feature.quality)}</overallquality>\n<charge>{feature.charge}</charge>\n"
    ]
    for position, hull in enumerate(feature.hulls):
        points = '<pt x="%.10g" y="%.10g"/>\n' * len(hull) % tuple(hull.ravel().tolist())
        parts.append(f'<convexhull nr="{position}">\n{points}</convexhull>\n')
    if feature.subordinates:
        parts += ["<subordinate>\n", *(_feature_markup(each, ids, serial) for each in feature.subordinates)]
        parts.append("</subordinate>\n")
    parts += [_markup(ids.peptide(etree.Element("feature"), each, in_map=True)) for each in feature.peptides]
    for name, value in feature.params.items():
        if isinstance(value, float) and math.isfinite(value):
            parts.append(f'{_param_start("float", name)}{value:.10g}"/>\n')
        else:
            parts.append(f'{_param_start(param_type(value), name)}{escape(text(value))}"/>\n')
    return "".join(parts) + "</feature>\n"


@lru_cache(maxsize=1024)
def _param_start(kind: str, name: str) -> str:
    return f'<UserParam type="{kind}" name="{escape(name)}" value="'


def read_featurexml(path: Path) -> tuple[list[Feature], Identifications, Params]:
    """The features, the runs with the unassigned identifications, and the map's own parameters."""
    source = FeatureMap(path)
    if source.root.tag != "featureMap":
        raise InputError(path, "is consensusXML, where featureXML is expected")
    with reading(path):
        features = [_feature(element) for element in source.features]
        for feature, peptides in zip(features, source.peptides, strict=True):
            feature.peptides = peptides
        return features, Identifications(source.runs, source.unassigned), read_params(source.root)


def _feature(element: Element) -> Feature:
    try:
        rt, mz = (float(element.findtext(f"position[@dim='{dim}']", "")) for dim in (0, 1))
        intensity, charge = float(element.findtext("intensity", "")), int(element.findtext("charge", "0"))
        quality = float(element.findtext("overallquality", "0"))
    except ValueError:
        raise ValueError(
            f"line {element.sourceline}: a feature needs a numeric position, intensity and charge"
        ) from None
    hulls = [
        np.array([(number(point, "x"), number(point, "y")) for point in hull.iterchildren("pt")]).reshape(-1, 2)
        for hull in element.iterchildren("convexhull")
    ]
    subordinates = [_feature(each) for each in element.iterfind("subordinate/feature")]
    return Feature(rt, mz, intensity, charge, quality, hulls, subordinates, [], read_params(element))
