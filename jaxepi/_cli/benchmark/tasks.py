"""The sweeps that are timed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxepi as je

from ..scenario import parse
from ..scenarios import built_in


class Task(NamedTuple):
    """A sweep over random points."""

    name: str
    arguments: Callable[[], dict[str, Any]]
    """Those of `sweep` but the grid; built anew, in the precision of each run."""
    ranges: dict[str, tuple[float, float]]
    cpu_points: int
    accelerator_points: int

    def run(self, points: int, rtol: float | None = None) -> np.ndarray:
        """The results, a row for each point. A longer run starts with the same ones."""
        shares = np.random.default_rng(0).random((points, len(self.ranges)))
        grid = {
            name: low * (high / low) ** share
            for (name, (low, high)), share in zip(
                self.ranges.items(), shares.T, strict=True
            )
        }
        data = je.sweep(
            grid=grid, paired=True, rtol=rtol, progress=False, **self.arguments()
        )
        columns = [x.values.reshape(points, -1) for x in data.drop_vars("ok").values()]
        return columns[0] if len(columns) == 1 else np.hstack(columns)


def _si() -> Any:
    return je.PSystem(je.Network(3, rho=2.0, sigma=0.5, mu=0.025), je.SI(0.15))


def _curves() -> dict[str, Any]:
    return {"model": _si(), "outputs": "prevalence", "ts": np.linspace(0, 100, 101)}


def _two_sexes() -> dict[str, Any]:
    scenario = parse("two-sexes", built_in()["two-sexes"], None)
    return {
        "model": scenario.model(),
        "outputs": "prevalence",
        "ts": scenario.epidemic.times,
        "initial_prevalence": scenario.epidemic.initial_prevalence,
    }


def _thresholds() -> dict[str, Any]:
    return {"model": _si(), "outputs": ["r0", "growth_rate"]}


def _gradient() -> dict[str, Any]:
    return _curves() | {"gradients": "beta"}


_RATES = {"beta": (0.05, 0.5), "rho": (0.5, 4.0), "sigma": (0.2, 1.0)}
_RESPONSES = {"treatment.rate.men.final": (0.1, 0.4), "casual.acts.final": (0.1, 0.55)}
TASKS = (
    Task("SI curves", _curves, _RATES, 2**15, 2**18),
    Task("Two-sexes curves", _two_sexes, _RESPONSES, 2**8, 2**13),
    Task("R0 and growth rate", _thresholds, _RATES, 2**15, 2**19),
    Task("SI curves, d/d beta", _gradient, _RATES, 2**13, 2**17),
)
