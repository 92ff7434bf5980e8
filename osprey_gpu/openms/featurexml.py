"""featureXML: MS1 features with their mass traces and identifications."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path
from secrets import randbits

import numpy as np
from lxml import etree

from osprey_gpu.errors import InputError
from osprey_gpu.openms.elements import Element, Params, add_params, child, number, read_params, reading, streamed, text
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

    def element_of(feature: Feature) -> Element:
        element = etree.Element("feature", id=f"f_{next(serial)}")
        child(element, "position", dim=0).text = text(feature.rt_seconds)
        child(element, "position", dim=1).text = text(feature.mz)
        child(element, "intensity").text = text(feature.intensity)
        child(element, "overallquality").text = text(feature.quality)
        child(element, "charge").text = text(feature.charge)
        for position, hull in enumerate(feature.hulls):
            points = '<pt x="%.10g" y="%.10g"/>' * len(hull) % tuple(hull.ravel().tolist())  # faster parsed than built
            element.append(etree.fromstring(f'<convexhull nr="{position}">{points}</convexhull>'))
        if feature.subordinates:
            child(element, "subordinate").extend(map(element_of, feature.subordinates))
        for peptide in feature.peptides:
            ids.peptide(element, peptide, in_map=True)
        add_params(element, feature.params)
        return element

    with streamed(path) as file, file.element("featureMap", version="1.9", id=f"fm_{next(serial)}"):
        file.write("\n", *head, pretty_print=True)
        with file.element("featureList", count=str(size)):
            for feature in features:
                file.write(element_of(feature), pretty_print=True)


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
