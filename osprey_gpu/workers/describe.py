"""A run's calibration in words, for the log and for warnings."""

from statistics import median

from osprey_gpu.engine.calibration import Calibration, MassCalibration

_UNITS = {"ppm": "ppm", "mz": "Th"}


def describe_calibration(calibration: Calibration) -> str:
    ms2 = _mass_window(calibration.ms2, calibration.points.get("ms2_error"))
    ms1 = _mass_window(calibration.ms1, calibration.points.get("ms1_error"))
    windows = f"fragments {ms2}, precursors {ms1}, times +/- {calibration.rt_tolerance_minutes:.2f} min"
    if calibration.calibrated:
        return f"calibrated on {calibration.calibrants:,} precursors: {windows}"
    return f"not calibrated, as too few precursors were found; searched with {windows}"


def _mass_window(mass: MassCalibration, errors: list[float] | None) -> str:
    """The calibrants' usual error, if it was fitted, and the tolerance about it."""
    decimals = 1 if mass.unit == "ppm" else 3
    centre = f"{median(errors):+.{decimals}f} " if errors and mass.sd else ""
    return f"{centre}+/- {round(mass.tolerance, decimals):g} {_UNITS[mass.unit]}"
