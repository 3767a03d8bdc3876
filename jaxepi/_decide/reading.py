"""What a comparison's dataset says of itself, also if an earlier release wrote it."""

import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xarray import Dataset

BASELINE = "baseline"
RUNNING_COSTS = "interventions"
"""The component of `spending` that has the interventions' own costs."""


def attribute(data: Any, name: str, default: Any) -> Any:
    """One that is stored as JSON."""
    return json.loads(data.attrs[name]) if name in data.attrs else default


def options(compared: "Dataset") -> list[str]:
    """The scenarios other than the baseline."""
    return [x for x in compared["scenario"].values.tolist() if x != BASELINE]


def plans(compared: "Dataset") -> dict[str, list[dict[str, Any]]]:
    """The arguments of each option's interventions."""
    return attribute(compared, "interventions", {})


def listed_options(compared: "Dataset") -> list[str]:
    """Those that the user gave, without the combinations of them."""
    combined = attribute(compared, "combined", {})
    return [name for name in options(compared) if name not in combined]


def priced_from(compared: "Dataset") -> float:
    """The time from which costs and burdens accrue."""
    return float(compared.attrs.get("priced_from", compared["time"].min()))


def first_change(compared: "Dataset") -> float:
    """When the first intervention begins."""
    times = [x["at"] for listed in plans(compared).values() for x in listed]
    return min(times, default=compared["time"].min().item())


def totals(compared: "Dataset") -> list[str]:
    """The names of the measures that are a `Total`."""
    kinds = {str(name): x.attrs.get("measure", "") for name, x in compared.items()}
    return [name for name, kind in kinds.items() if kind.startswith("Total")]


def is_of_fit(compared: "Dataset") -> bool:
    """Whether its epidemic has draws, and not only its prices."""
    return any("draw" in x.dims for x in compared.values() if "measure" in x.attrs)


def has_sum(compared: "Dataset", name: str) -> bool:
    """Whether it has the `cost` or the `burden`. A measure may have that name too."""
    return name in compared and "weights" in compared[name].attrs
