"""`osprey-gpu features` beside OpenMS's FeatureFinderIdentification: time, memory and agreement.

    python benchmarks/features.py FeatureFinderIdentification -in BSA1.mzML -id BSA1.idXML -extract:mz_window 0.1

Every option but --repeats goes to both programs, which run in turn, first without an elution model and then with
the symmetric one. Needs Linux or macOS.
"""

import argparse
import os
import tempfile
from math import log
from pathlib import Path
from statistics import correlation, median

from measuring import OSPREY_GPU, run_or_exit

MODELS = ("none", "symmetric")
APEX_TOLERANCE_SECONDS = 5


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("openms", help="the FeatureFinderIdentification executable")
    parser.add_argument("--repeats", type=int, default=3)
    arguments, options = parser.parse_known_args()
    programs = {"osprey-gpu": [*OSPREY_GPU, "features"], "OpenMS": [arguments.openms]}
    environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON"}
    with tempfile.TemporaryDirectory() as folder:
        outputs = {(model, name): Path(folder, f"{model}-{name}.featureXML") for model in MODELS for name in programs}
        attempts = {key: [] for key in outputs}
        for _ in range(arguments.repeats):
            for (model, name), out in outputs.items():
                command = [*programs[name], *options, "-model:type", model, "-out", out]
                attempts[model, name].append(run_or_exit(command, env=environment))
        print(
            f"| Model | Program | Seconds (median of {arguments.repeats}) | CPU seconds | Peak MB |\n"
            + "|---" * 5
            + "|"
        )
        for (model, name), rows in attempts.items():
            seconds, cpu_seconds, megabytes = map(median, zip(*rows, strict=True))
            print(f"| {model} | {name} | {seconds:.2f} | {cpu_seconds:.2f} | {megabytes:.0f} |")
        for model in MODELS:
            print(f"\nModel {model}: {agreement(*(outputs[model, name] for name in programs))}")


def agreement(our_path: Path, their_path: Path) -> str:
    # Imported only now: a child's peak memory starts at this process's.
    from osprey_gpu.openms.featurexml import read_featurexml

    ours, theirs = (
        {(each.peptides[0].hits[0].sequence, each.charge): each for each in read_featurexml(path)[0] if each.peptides}
        for path in (our_path, their_path)
    )
    pairs = [(ours[key], theirs[key]) for key in theirs if key in ours and ours[key].intensity * theirs[key].intensity]
    near = sum(abs(a.rt_seconds - b.rt_seconds) <= APEX_TOLERANCE_SECONDS for a, b in pairs)
    r = correlation([log(a.intensity) for a, _ in pairs], [log(b.intensity) for _, b in pairs])
    return (
        f"{len(ours)} features; {near} of OpenMS's {len(theirs)} have the apex within {APEX_TOLERANCE_SECONDS} s; "
        f"log intensities of the {len(pairs)} in common correlate at {r:.4f}"
    )


if __name__ == "__main__":
    main()
