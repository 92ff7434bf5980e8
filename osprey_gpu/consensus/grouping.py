"""Which identifications of different searches are of the same spectrum."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from osprey_gpu.errors import OspreyError
from osprey_gpu.openms.identifications import Identifications, PeptideId

log = logging.getLogger(__name__)
_RUN_EXTENSIONS = re.compile(r"(\.(mzml|mzxml|mgf|raw|d|wiff2?|dia|gz|bz2))+$", re.IGNORECASE)


def base_name(path: str) -> str:
    """A run's name, whichever system and format an engine read it from."""
    return _RUN_EXTENSIONS.sub("", re.split(r"[\\/]", path.rstrip("\\/"))[-1])


def by_position(peptides: Sequence[PeptideId], rt_delta_seconds: float, mz_delta: float) -> list[list[PeptideId]]:
    """Join the nearest first. A group has one identification a run at most, and one that is near all the others."""
    from scipy.spatial import KDTree

    position = np.array([(peptide.rt_seconds, peptide.mz) for peptide in peptides]).reshape(-1, 2)
    if not np.isfinite(position).all():
        raise OspreyError("an identification has no RT or m/z; match by spectrum reference with -per_spectrum")
    position /= np.maximum([rt_delta_seconds, mz_delta], 1e-9)
    run = [peptide.run for peptide in peptides]
    pairs = KDTree(position).query_pairs(1 + 1e-9, p=np.inf, output_type="ndarray")
    pairs = pairs[np.take(run, pairs[:, 0]) != np.take(run, pairs[:, 1])]
    distance = np.abs(position[pairs[:, 0]] - position[pairs[:, 1]]).sum(axis=1)
    links = [(a, b) for a, b in pairs[np.lexsort((pairs[:, 1], pairs[:, 0], distance))].tolist()]
    near = {*links, *((b, a) for a, b in links)}
    group = [[index] for index in range(len(peptides))]
    for a, b in links:
        joined = sorted(group[a] + group[b])
        if len({run[member] for member in joined}) == len(joined) and any(
            all(centre == member or (centre, member) in near for member in joined) for centre in joined
        ):
            for member in joined:
                group[member] = joined
    return [[peptides[member] for member in members] for index, members in enumerate(group) if members[0] == index]


def by_spectrum(identifications: Identifications) -> dict[str, list[list[PeptideId]]]:
    """The groups of each spectra file, by the file's base name."""
    names = [[base_name(file) for file in run.spectra_files] for run in identifications.runs]
    for run, files in zip(identifications.runs, names, strict=True):
        if not files:
            raise OspreyError(f"the {run.engine} search names no mzML file (spectra_data), which -per_spectrum needs")
    groups: dict[str, dict[str, list[PeptideId]]] = {name: defaultdict(list) for files in names for name in files}
    referenced = [peptide for peptide in identifications.peptides if peptide.spectrum_reference]
    if missing := len(identifications.peptides) - len(referenced):
        if not referenced:
            raise OspreyError("no identification has a spectrum_reference; leave out -per_spectrum")
        log.warning("%d identifications have no spectrum_reference and are left out", missing)
    for peptide in referenced:
        files = names[peptide.run]
        index = peptide.params.get("id_merge_index") if len(files) > 1 else 0
        if not isinstance(index, int) or not 0 <= index < len(files):
            raise OspreyError(f"a search covers {len(files)} mzML files, but an identification has no id_merge_index")
        groups[files[index]][peptide.spectrum_reference].append(peptide)
    return {name: list(spectra.values()) for name, spectra in groups.items()}
