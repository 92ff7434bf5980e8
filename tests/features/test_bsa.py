"""OpenMS's own test run, against the features that it expects."""

import re

import numpy as np
import pytest
from pyteomics import mzml

from osprey_gpu.cli import main
from osprey_gpu.features import FeatureFiles, FeatureSettings, find_features
from osprey_gpu.openms.featurexml import read_featurexml
from support.openms import topp


@pytest.fixture(scope="module")
def cases(shared):
    return shared / "formats" / "openms-ffid"


@pytest.fixture(scope="module")
def written(cases, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bsa")
    inputs = ["-in", cases / "BSA1.mzML.gz", "-id", cases / "FeatureFinderIdentification_1_input.idXML"]
    common = ["features", *inputs, "-extract:mz_window", 0.1, "-detect:peak_width", 60]
    extras = [
        "-lib_out",
        folder / "a.traML",
        "-chrom_out",
        folder / "a.mzML",
        "-candidates_out",
        folder / "a.featureXML",
    ]
    for model, more in ("none", [*extras, "-extract:batch_size", 10]), ("symmetric", []):
        assert main([*map(str, [*common, "-model:type", model, "-out", folder / f"{model}.featureXML", *more])]) == 0
    return folder


def by_precursor(path):
    return {(each.peptides[0].hits[0].sequence, each.charge): each for each in read_featurexml(path)[0]}


@pytest.mark.parametrize(("model", "case"), [("none", 1), ("symmetric", 3)])
def test_apexes_and_intensities_are_those_of_openms(cases, written, model, case):
    ours = by_precursor(written / f"{model}.featureXML")
    theirs = by_precursor(cases / f"FeatureFinderIdentification_{case}_output.featureXML")
    near = [key for key in theirs if key in ours and abs(ours[key].rt_seconds - theirs[key].rt_seconds) <= 5]
    assert len(theirs) == 24 and len(near) >= 23
    logs = np.log([(ours[key].intensity, theirs[key].intensity) for key in near]).T
    assert np.corrcoef(logs)[0, 1] >= 0.98
    assert abs(np.median(logs[0] - logs[1])) < 0.02
    assert [ours[key].mz for key in near] == pytest.approx([theirs[key].mz for key in near], abs=1e-4)


def test_every_identification_is_kept_exactly_once(written):
    features, unassigned, _ = read_featurexml(written / "none.featureXML")
    times = [one.rt_seconds for one in unassigned.peptides + [one for each in features for one in each.peptides]]
    assert len(times) == len(set(times)) == 43


def test_the_candidates_of_openms_give_the_models_of_openms(cases):
    table = find_features(FeatureFiles(candidates_in=cases / "FeatureFinderIdentification_5_candidates.featureXML"))
    theirs = by_precursor(cases / "FeatureFinderIdentification_3_output.featureXML")
    ratios = [row["intensity"] / theirs[row["sequence"], row["charge"]].intensity for row in table.to_pylist()]
    assert len(ratios) == 24 and np.median(np.abs(np.log(ratios))) < 0.005


def test_stored_candidates_give_the_same_features_as_the_run(written):
    table = find_features(FeatureFiles(candidates_in=written / "a.featureXML"), FeatureSettings(model="symmetric"))
    direct = by_precursor(written / "symmetric.featureXML")
    stored = {(row["sequence"], row["charge"]): row["intensity"] for row in table.to_pylist()}
    assert stored == pytest.approx({key: each.intensity for key, each in direct.items()}, rel=1e-4)


def test_the_chromatograms_hold_the_signal_of_the_features(written):
    feature = by_precursor(written / "none.featureXML")["AEFVEVTK", 2]
    with mzml.MzML(str(written / "a.mzML"), use_index=False) as reader:
        trace = next(each for each in reader.iterfind("chromatogram") if each["id"] == "AEFVEVTK/2_i1")
    seconds = trace["time array"]
    inside = (seconds > feature.params["leftWidth"] - 0.01) & (seconds < feature.params["rightWidth"] + 0.01)
    assert trace["intensity array"][inside].sum() == pytest.approx(feature.subordinates[0].intensity)


def test_openms_loads_every_output(written):
    for name in "symmetric.featureXML", "a.featureXML":
        count = len(read_featurexml(written / name)[0])
        assert f"Number of features: {count}\n" in topp("FileInfo", "-in", written / name)
    traces = int(re.search(r"Number of chromatograms: (\d+)", topp("FileInfo", "-in", written / "a.mzML"))[1])
    topp("TargetedFileConverter", "-in", written / "a.traML", "-out", written / "a.tsv")
    assert len((written / "a.tsv").read_text().splitlines()) - 1 == traces > 48
