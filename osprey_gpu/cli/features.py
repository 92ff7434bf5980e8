"""osprey-gpu features"""

from osprey_gpu.cli.topp import ToppCommand, settings_from
from osprey_gpu.features import FeatureFiles, FeatureSettings, find_features
from osprey_gpu.openms.parameters import Parameter, parameters_of

_REGRESSION_ONLY = Parameter("svm:log2_p", (), "no effect: it belongs to regression", kind=float, advanced=True)


def main(argv: list[str]) -> int:
    command = ToppCommand(
        "features",
        "FeatureFinderIdentification",
        "Find and quantify the MS1 features of identified peptides. "
        "The options are those of OpenMS's FeatureFinderIdentification.",
        [*parameters_of(FeatureFiles).values(), *parameters_of(FeatureSettings).values(), _REGRESSION_ONLY],
        required=("out",),
        usage="-in RUN.mzML -id RUN.idXML -out RUN.featureXML",
    )
    if values := command.parse(argv):
        find_features(settings_from(values, FeatureFiles), settings_from(values, FeatureSettings), values["threads"])
    return 0
