"""Candidates as the features of a featureXML file, both ways, and as a table."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.errors import InputError
from osprey_gpu.features.candidates import Candidates, objects
from osprey_gpu.features.scores import half_window
from osprey_gpu.openms.elements import Params
from osprey_gpu.openms.featurexml import Feature

_TABLE_VALUES = {
    "raw_intensity": "raw_intensity",
    "predicted_probability": "probability",
    "q-value": "q_value",
    "model_status": "model_status",
    "model_center": "model_apex_seconds",
    "model_FWHM": "model_fwhm_seconds",
    "model_EGH_tau": "model_tau_seconds",
    "model_r_squared": "model_r_squared",
}


def to_features(
    candidates: Candidates, tolerance: Tolerance, with_points: bool, trace_values: Sequence[dict[str, np.ndarray]] = ()
) -> Iterator[Feature]:
    """As in OpenMS, each isotope is a subordinate feature, whose hull is its trace: time against intensity."""
    reach = half_window(candidates.mz, tolerance)
    for row, chromatogram in enumerate(candidates.traces):
        areas, heights = chromatogram.intensity.sum(axis=1, dtype=float), chromatogram.intensity.max(axis=1)
        rt, start, end = (
            each.item(row) for each in (candidates.apex_seconds, candidates.start_seconds, candidates.end_seconds)
        )
        feature = Feature(rt, candidates.precursor_mz.item(row), candidates.intensity.item(row))
        feature.charge, feature.quality = candidates.charge.item(row), candidates.quality.item(row)
        feature.peptides = candidates.peptides[row]
        feature.params = {"leftWidth": start, "rightWidth": end, "PrecursorMZ": feature.mz}
        feature.params |= _row(candidates.values, row)
        for trace in np.flatnonzero(candidates.abundance[row]).tolist():
            mz, intensity = candidates.mz.item(row, trace), chromatogram.intensity[trace]
            low, high = mz - reach.item(row, trace), mz + reach.item(row, trace)
            feature.hulls.append(np.array([(start, low), (end, low), (end, high), (start, high)]))
            isotope = Feature(rt, mz, areas.item(trace))
            isotope.hulls = [np.column_stack([60 * chromatogram.rt_minutes, intensity])] if with_points else []
            isotope.params = {
                "native_id": f"{feature.params['PeptideRef']}_i{trace + 1}",
                "isotope_probability": candidates.abundance.item(row, trace),
                "peak_apex_int": heights.item(trace),
            } | (_row(trace_values[trace], row) if trace_values else {})
            feature.subordinates.append(isotope)
        yield feature


def _row(values: dict[str, np.ndarray], row: int) -> Params:
    """Without what is NaN."""
    return {name: value for name, column in values.items() if (value := column.item(row)) == value}


def from_features(features: Sequence[Feature], path: Path) -> Candidates:
    """The candidates that this command, or OpenMS, wrote with -candidates_out."""
    if not features:
        raise InputError(path, "holds no candidates")
    try:
        return _from_features(features)
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise InputError(path, "lacks the traces or labels of a file written by -candidates_out") from error


def _from_features(features: Sequence[Feature]) -> Candidates:
    def column(name: str) -> np.ndarray:
        items = [feature.params[name] for feature in features]
        return np.array(items) if all(isinstance(item, int | float) for item in items) else objects(items)

    size = max(len(feature.subordinates) for feature in features)
    mz, abundance, traces = np.zeros((len(features), size)), np.zeros((len(features), size)), []
    for row, feature in enumerate(features):
        rt = np.unique(np.concatenate([isotope.hulls[0][:, 0] for isotope in feature.subordinates]))
        intensity = np.zeros((size, len(rt)))
        for trace, isotope in enumerate(feature.subordinates):
            mz[row, trace], abundance[row, trace] = isotope.mz, isotope.params["isotope_probability"]
            intensity[trace] = np.interp(rt, isotope.hulls[0][:, 0], isotope.hulls[0][:, 1], left=0, right=0)
        traces.append(Chromatogram(row, rt / 60, intensity))
    common = [name for name in features[0].params if all(name in feature.params for feature in features)]
    values = {name: column(name) for name in [*common, "PeptideRef", "feature_class"]}
    return Candidates(
        precursor=np.unique([_precursor_name(str(name)) for name in values["PeptideRef"]], return_inverse=True)[1],
        charge=np.array([feature.charge for feature in features]),
        precursor_mz=np.array([feature.mz for feature in features]),
        mz=mz,
        abundance=abundance,
        apex_seconds=np.array([feature.rt_seconds for feature in features]),
        start_seconds=values.pop("leftWidth").astype(float),
        end_seconds=values.pop("rightWidth").astype(float),
        intensity=np.array([feature.intensity for feature in features]),
        quality=np.array([feature.quality for feature in features]),
        traces=objects(traces),
        peptides=objects([feature.peptides for feature in features]),
        values=values,
    )


def _precursor_name(assay: str) -> str:
    """PEPTIDE/2 from PEPTIDE/2:1."""
    sequence, _, charge = assay.rpartition("/")
    return f"{sequence}/{charge.partition(':')[0]}"


def to_table(features: Candidates) -> pa.Table:
    names = [str(name).rpartition("/")[0] for name in features.values["PeptideRef"]]
    hits = [[hit for each in peptides for hit in each.hits] for peptides in features.peptides]
    sources = [
        "offset" if not each else "internal" if label == "positive" else "external"
        for each, label in zip(hits, features.values["feature_class"], strict=True)
    ]
    proteins = [";".join(dict.fromkeys(name for hit in each for name in hit.accessions)) for each in hits]
    columns = {
        "sequence": pa.array([name.removeprefix("offset_") for name in names], pa.string()),
        "charge": features.charge,
        "mz": features.precursor_mz,
        "proteins": pa.array(proteins, pa.string()),
        "source": pa.array(sources, pa.string()),
        "apex_seconds": features.apex_seconds,
        "start_seconds": features.start_seconds,
        "end_seconds": features.end_seconds,
        "intensity": features.intensity,
        "quality": features.quality,
    }
    return pa.table(
        columns | {name: features.values[key] for key, name in _TABLE_VALUES.items() if key in features.values}
    )
