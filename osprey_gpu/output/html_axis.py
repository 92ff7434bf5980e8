"""The x axis that the report's charts share: runs or samples in injection order, coloured by condition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu.charts import PALETTE, Chart, Mark, Points
from osprey_gpu.results.design import Design
from osprey_gpu.results.tables import RunSummary

MAX_NAMED = 14  # with more runs, the axis counts them, and a point tells its name under the pointer
MAX_IN_ONE_COLUMN = 100  # with more runs, a chart takes the page's width
NO_CONDITION = "no condition"


def conditions_of(design: Design) -> np.ndarray:
    """By sample. A control without a condition goes by its type. All are empty if nothing sets samples apart."""
    types = np.where(design.types == "experimental", "", design.types)
    conditions = np.where(design.conditions == "", types, design.conditions)
    return np.where(conditions == "", NO_CONDITION, conditions) if (conditions != "").any() else conditions


@dataclass(frozen=True)
class InjectionAxis:
    order: np.ndarray  # the runs or samples, from left to right
    names: np.ndarray  # by run or sample, as are the values that `chart` takes
    conditions: np.ndarray
    label: str

    @classmethod
    def of_samples(cls, design: Design) -> "InjectionAxis":
        label = "Injection order" if np.isfinite(design.injection_order).any() else "In order of name"
        return cls(design.in_injection_order(), design.names, conditions_of(design), label)

    @classmethod
    def of_runs(cls, design: Design, runs: Sequence[RunSummary]) -> "InjectionAxis":
        """The fractions of a sample stand side by side."""
        samples = cls.of_samples(design)
        place_of_sample = np.argsort(samples.order)
        order = np.argsort(place_of_sample[design.sample_of_run], kind="stable")
        names = np.array([run.name for run in runs])
        return cls(order, names, samples.conditions[design.sample_of_run], samples.label)

    def colour(self, condition: str) -> str:
        """With more conditions than can be told apart, all share one."""
        distinct = np.unique(self.conditions).tolist()
        return PALETTE[distinct.index(condition) if len(distinct) <= len(PALETTE) else 0]

    def chart(self, title: str, values: np.ndarray, y_label: str, at_least: tuple[float, float]) -> Chart:
        """A point for each value. The y axis spans `at_least`, so that a trifle does not look like a trend."""
        values, names, conditions = np.asarray(values, float)[self.order], self.names[self.order], self.conditions
        labels = conditions[self.order] if len(set(conditions)) <= len(PALETTE) else np.full(len(names), "")
        is_named = len(names) <= MAX_NAMED
        places = np.arange(len(names)) + (0 if is_named else 1)
        marks: list[Mark] = []
        for label in np.unique(labels).tolist():
            own = labels == label
            marks.append(Points(places[own], values[own], label, self.colour(label), names[own].tolist()))
        low, high = np.fmin.reduce(values, initial=at_least[0]), np.fmax.reduce(values, initial=at_least[1])
        margin = 0.06 * (high - low)
        return Chart(
            title,
            marks,
            "" if is_named else self.label,
            y_label,
            categories=names.tolist() if is_named else (),
            x_limits=(0.5 - len(names) / 100, len(names) + 0.5 + len(names) / 100),
            y_limits=(low - margin, high + margin),
            columns=1 if len(names) <= MAX_IN_ONE_COLUMN else 3,
            height=140,
        )
