"""The sweeps that are timed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxepi as je

from .._evaluate import Builder, Outputs, solver_of
from .._numerics.lanes import RTOL
from .._programs.devices import on_device
from .._scenario.examples import built_in
from .._scenario.file import parse

Results = list[np.ndarray]
"""Each output, with a first axis of points."""


class Task(NamedTuple):
    """A sweep over random points."""

    name: str
    stem: str
    """Of its kernel's file."""
    arguments: Callable[[], dict[str, Any]]
    """Those of `sweep` but the grid; built anew, in the precision of each run."""
    ranges: dict[str, tuple[float, float]]
    cpu_points: int
    accelerator_points: int
    has_curves: bool = True

    def grid(self, points: int) -> dict[str, np.ndarray]:
        """Log-uniform values. A longer grid starts with the same ones."""
        shares = np.random.default_rng(0).random((points, len(self.ranges)))
        pairs = zip(self.ranges.items(), shares.T, strict=True)
        return {name: low * (high / low) ** x for (name, (low, high)), x in pairs}

    def sweep(self, points: int, rtol: float | None = None) -> Callable[[], Results]:
        """The call to time."""
        arguments = self.arguments() | {"grid": self.grid(points), "rtol": rtol}

        def run() -> Results:
            data = je.sweep(paired=True, progress=False, **arguments)
            return [x.values for x in data.drop_vars("ok").values()]

        return run

    def by_diffrax(self, points: int) -> Callable[[], Results]:
        """The same equations by diffrax's `Tsit5`, as a JAX user would solve them."""
        import diffrax

        given, grid = self.arguments(), self.grid(points)
        options = {"solver": diffrax.Tsit5(), "adjoint": diffrax.ForwardMode()}
        options["rtol"] = RTOL if jax.config.jax_enable_x64 else None  # pyright: ignore[reportAttributeAccessIssue]

        def curve(point: dict[str, Any]) -> Any:
            model = je.replace(given["model"], point)
            seed = given["initial_prevalence"]
            return je.solve(model, given["ts"], seed, **options).prevalence

        @jax.jit
        @jax.vmap
        def curves(point: dict[str, Any]) -> list[Any]:
            if not given["gradients"]:
                return [curve(point)]
            direction = {
                k: 0 * x + float(k in given["gradients"]) for k, x in point.items()
            }
            return list(jax.jvp(curve, (point,), (direction,)))

        def run() -> Results:
            with on_device():
                return [np.asarray(x) for x in curves(grid)]

        return run

    def ptx(self) -> str:
        """The kernel that its sweep runs on a GPU."""
        given = self.arguments()
        builder = Builder(
            given["model"], given["initial_prevalence"], given["gradients"]
        )
        batch = builder.batch({}, self.grid(1), 1)
        return solver_of(batch, Outputs.of(given["outputs"]), None).ptx()


def _si() -> Any:
    return je.PSystem(je.Network(3, rho=2.0, sigma=0.5, mu=0.025), je.SI(0.15))


def _curves() -> dict[str, Any]:
    return {
        "model": _si(),
        "outputs": "prevalence",
        "ts": np.linspace(0, 100, 101),
        "initial_prevalence": 1e-3,
        "gradients": (),
    }


def _two_sexes() -> dict[str, Any]:
    scenario = parse("two-sexes", built_in()["two-sexes"], None)
    return _curves() | {
        "model": scenario.model(),
        "ts": scenario.epidemic.times,
        "initial_prevalence": scenario.epidemic.initial_prevalence,
    }


def _thresholds() -> dict[str, Any]:
    return {"model": _si(), "outputs": ["r0", "growth_rate"]}


def _gradient() -> dict[str, Any]:
    return _curves() | {"gradients": ("beta",)}


_RATES = {"beta": (0.05, 0.5), "rho": (0.5, 4.0), "sigma": (0.2, 1.0)}
_RESPONSES = {"treatment.rate.men.final": (0.1, 0.4), "casual.acts.final": (0.1, 0.55)}
TASKS = (
    Task("SI curves", "si", _curves, _RATES, 2**15, 2**18),
    Task("Two-sexes curves", "two-sexes", _two_sexes, _RESPONSES, 2**8, 2**15),
    Task("R0 and growth rate", "r0", _thresholds, _RATES, 2**15, 2**19, False),
    Task("SI curves, d/d beta", "si-gradient", _gradient, _RATES, 2**13, 2**17),
)
