"""osprey-gpu consensus"""

from pathlib import Path

from osprey_gpu.cli.topp import ToppCommand, settings_from
from osprey_gpu.consensus import ConsensusSettings, combine_files
from osprey_gpu.openms.parameters import Parameter, parameters_of

_FILES = (
    Parameter("in", (), "idXML files, one featureXML or consensusXML, or DIA results (tsv, parquet, blib)", kind=Path),
    Parameter("out", None, "a file of the input's format; for DIA results a .tsv or .parquet", kind=Path),
)


def main(argv: list[str]) -> int:
    command = ToppCommand(
        "consensus",
        "ConsensusID",
        "Combine the identifications of several search engines. The options are those of OpenMS's ConsensusID.",
        [*_FILES, *parameters_of(ConsensusSettings).values()],
        required=("in", "out"),
        usage="-in FILE [FILE ...] -out FILE",
    )
    if values := command.parse(argv):
        combine_files(values["in"], values["out"], settings_from(values, ConsensusSettings))
    return 0
