"""Which column of a library table holds what."""

from collections.abc import Callable, Sequence
from pathlib import Path

from osprey_gpu.errors import InputError
from osprey_gpu.text.tables import column_key

# In order of preference. Letter case, spaces and punctuation do not count.
TEXT_COLUMNS = {
    "sequence": "ModifiedPeptide Modified.Sequence ModifiedPeptideSequence FullUniModPeptideName FullPeptideName "
    "PeptideModifiedSequenceMonoisotopicMasses PeptideModifiedSequenceUnimodIds PeptideModifiedSequence "
    "PeptideModifiedSequenceFullNames ModifiedSequenceUnimodIds IntModifiedPeptide LabeledPeptide "
    "StrippedPeptide Stripped.Sequence PeptideSequence Sequence Peptide",
    "proteins": "Protein.Ids ProteinId UniProtIds UniprotID ProteinGroup ProteinGroups ProteinAccession ProteinName "
    "Protein.Names Proteins Protein",
    "genes": "Genes GeneName Gene ProteinGene",
    "decoy": "Decoy IsDecoy",
    "ion_type": "FragmentType FragmentIonType",
    "loss": "FragmentLossType FragmentLoss Losses",
    "detecting": "DetectingTransition",
}
NUMBER_COLUMNS = {
    "charge": "PrecursorCharge Charge",
    "precursor_mz": "PrecursorMz Q1",
    "rt": "Tr_recalibrated iRT NormalizedRetentionTime RT RetentionTime RetentionTimeCalculatorScore "
    "LibraryRetentionTime ExplicitRetentionTime AverageMeasuredRetentionTime PeptideRetentionTime BestRetentionTime "
    "PredictedRetentionTime AverageExperimentalRetentionTime",
    "mobility": "IonMobility IM PrecursorIonMobility LibraryIonMobility ExplicitIonMobility InverseK0 1/K0 Mobility",
    "cross_section": "CCS PrecursorCCS CollisionalCrossSection CollisionCrossSection LibraryCollisionalCrossSection "
    "ExplicitCollisionalCrossSection",
    "mz": "FragmentMz ProductMz Q3",
    "intensity": "RelativeIntensity LibraryIntensity RelativeFragmentIntensity Intensity",
    "number": "FragmentNumber FragmentSeriesNumber FragmentIonOrdinal",
    "fragment_charge": "FragmentCharge ProductCharge",
}
_NAMES = {role: names.split() for role, names in (TEXT_COLUMNS | NUMBER_COLUMNS).items()}
KNOWN_COLUMNS = tuple(name for names in _NAMES.values() for name in names)
_REQUIRED = {"sequence": "the modified sequence", "mz": "the fragment m/z", "intensity": "the fragment intensity"}

# The first format that has all its columns names a table. Only messages depend on it.
_SIGNATURES = {
    "Skyline": "FragmentIonType",
    "DIA-NN": "Modified.Sequence Product.Mz Relative.Intensity",
    "DIA-NN ": "FileName transition_group_id",
    "OpenSWATH": "TransitionGroupId",
    "FragPipe": "ModifiedPeptideSequence NormalizedRetentionTime",
    "Spectronaut": "ReferenceRun",
    "Prosit": "LabeledPeptide iRT",
    "Carafe or DIA-NN": "ModifiedPeptide Tr_recalibrated",
}


def find_columns(path: Path, columns: Sequence[str], has_values: Callable[[str], bool]) -> dict[str, str]:
    """The column for each role that the table fills; of several, the first in which `has_values`."""
    by_key = {column_key(name): name for name in reversed(columns)}
    found = {}
    for role, names in _NAMES.items():
        if role == "sequence" and "workflow" in by_key:
            names = ["LabeledPeptide", *names]  # Spectronaut's has the isotope labels too; Prosit's has nothing
        present = [by_key[key] for key in map(column_key, names) if key in by_key]
        if present:
            found[role] = next(filter(has_values, present), present[0])
    if lacking := [role for role in _REQUIRED if role not in found]:
        wanted = " or for ".join(f"{_REQUIRED[role]} (such as {', '.join(_NAMES[role][:2])})" for role in lacking)
        seen = ", ".join(repr(name[:30]) for name in columns[:8]) + (" ..." if len(columns) > 8 else "")
        raise InputError(path, f"is not a spectral library: it has no column for {wanted}. Its columns: {seen}")
    return found


def name_format(columns: Sequence[str]) -> str:
    keys = set(map(column_key, columns))
    tools = (tool for tool, names in _SIGNATURES.items() if keys.issuperset(map(column_key, names.split())))
    return next(tools, "Transition list").strip()
