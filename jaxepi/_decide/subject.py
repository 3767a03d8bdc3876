"""What is intervened on: one model, or a fit's draws."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from .._calibrate.notes import DOUBTING_INTERVALS, code_of, having
from .._calibrate.result import Fit
from .._host.cautions import record, warn
from .._ingredients.domains import PROBABILITY, REAL, as_count, as_number
from .._ingredients.fields import cautions, parameter, unchecked
from .._ingredients.interventions import Intervention
from .._ingredients.networks.static import StaticNetwork
from .._ingredients.parameters import is_within, parameters, replace, settable
from .._ingredients.schedules import frozen
from .._ingredients.seeding import names_seed, plain_seed
from .._ingredients.traps import traps
from .._models.arguments import single, within
from .._models.base import Intervened, Model, applied, baseline, check_start
from .._models.structured.model import Structured
from .._numerics.safe import given_in_single


class Switched(Intervention):
    """An intervention that can be off, so that all scenarios have one model's shape."""

    strength: Array = parameter(PROBABILITY)

    def _strength(self) -> Array:
        return self.strength

    @classmethod
    def of(cls, plan: Intervention, name: str) -> "Switched":
        fields = {k: getattr(plan, k) for k in ("at", "over", "until", "set", "scale")}
        strength = as_number("strength", 0.0)
        return unchecked(cls, **fields, name=name, cost=None, strength=strength)


class Subject(NamedTuple):
    """A template, and rows of values for some of its parameters."""

    model: Model
    seed: Any
    start: float
    fit: Fit | None

    @classmethod
    def of(
        cls, subject: Any, seed: Any, start: Any, otherwise: float | None
    ) -> "Subject":
        """`otherwise` is a model's start if none is given."""
        if start is not None:
            start = within(REAL, "start", start)
        if isinstance(subject, Fit):
            subject._require_estimates()
            if seed is not None or (start is not None and start != subject.start):
                raise ValueError(
                    f"A fit brings its own seeding, at {subject.start:g}. Leave out "
                    "initial_prevalence and start, or pass fit.model in its place."
                )
            return cls(single(subject.model), subject._seed, subject.start, subject)
        if not isinstance(subject, Model):
            raise ValueError(
                f"Expected a model or a Fit, but got a {type(subject).__name__}."
            )
        start = otherwise if start is None else start
        if start is None:
            raise ValueError(
                "Pass start=, the time at which the model's epidemic is seeded."
            )
        return cls(
            single(subject),
            plain_seed(1e-3 if seed is None else seed),
            float(start),
            None,
        )

    def check(self, plans: Sequence[Intervention]) -> None:
        """Raise unless each makes sense alone. Errors name it as the user did."""
        for plan in plans:
            check_start(single(self.model._with(plan)), self.start)

    def switched(self, plans: Sequence[Intervention]) -> tuple[Model, list[str]]:
        """The model with all these interventions off, and their new names."""
        model, names = self.model, [f"option {i}" for i in range(len(plans))]
        for plan, name in zip(plans, names, strict=True):
            model = model._with(Switched.of(plan, name))
        return model, names

    @property
    def names(self) -> tuple[str, ...]:
        return () if self.fit is None else tuple(self.fit.estimates)

    @property
    def people(self) -> float | None:
        """The population's own size, if it has one."""
        size = getattr(getattr(self.model, "network", None), "size", None)
        return None if size is None else float(size)

    @property
    def plans(self) -> dict[str, Intervention]:
        """The interventions that the model has already, and so every scenario."""
        return self.model.plans.as_dict() if isinstance(self.model, Intervened) else {}

    def attributes(self) -> dict[str, str]:
        """The code of each of a fit's warnings, by which a report puts it in words."""
        if self.fit is None or not self.fit.notes:
            return {}
        codes = {" ".join(note.split()): code_of(note) for note in self.fit.notes}
        return {"fit_notes": json.dumps(codes)}

    def warn_of_traps(self, plans: Sequence[Intervention]) -> None:
        """Of one scenario's interventions, in their order."""
        earlier = self.plans.values()
        for i, plan in enumerate(plans):
            for message in traps(plan, baseline(self.model), [*earlier, *plans[:i]]):
                warn(message)

    def rows(self, draws: Any, key: Any, progress: bool | None) -> np.ndarray:
        """The values of `names` for each draw; a model is one draw of nothing."""
        count = as_count("draws", draws)
        record(cautions(self.model))
        if self.fit is None:
            return np.zeros((1, 0))
        record(self.fit.notes)
        doubts = having(self.fit.notes, *DOUBTING_INTERVALS)
        if doubts:
            warn(f"These results inherit the faults of the fit. {' '.join(doubts)}")
        drawn = self.fit._draws_at_hand(key, count, progress)
        return np.column_stack([drawn[name] for name in self.names])

    def running(self, paths: Iterable[str], at: float) -> np.ndarray:
        """The mean value that each name has at this time; NaN if that is unclear."""
        now = frozen(applied(self.model), at)
        values, known = parameters(now).items(), settable(now)
        reached = [
            [float(x) for k, x in values if is_within(k, path, known)] for path in paths
        ]
        return np.array([np.mean(x) if x else np.nan for x in reached])

    def check_direction(self, name: str, plan: Intervention, rows: np.ndarray) -> None:
        """Warn if a value that is set is a rise in some draws and a cut in others."""
        if self.fit is None:
            return
        changes = plan._changes(baseline(self.model))
        new = {slot.name: x for slot, x, scales in changes if not scales}
        known = parameters(frozen(self.model, 0.0)) if new else {}
        new = {k: x for k, x in new.items() if k in known}
        if not new:
            return

        def running(row: Any) -> dict[str, Array]:
            pairs = zip(self.names, row, strict=True)
            model = replace(self.model, {k: x for k, x in pairs if not names_seed(k)})
            values = parameters(frozen(applied(model), plan.at))
            return {path: values[path] for path in new}

        for path, old in jax.vmap(running)(rows).items():
            change = float(new[path]) - np.asarray(old)
            cuts, rises = np.mean(change < 0), np.mean(change > 0)
            if min(cuts, rises) > 0.025:
                warn(
                    f"{name!r} sets {path} to {float(new[path]):g}, which cuts it in "
                    f"{cuts:.0%} of the draws and raises it in {rises:.0%}. To move it "
                    "one way in all, use scale."
                )


def precision(subject: Any) -> contextlib.AbstractContextManager:
    """A fit is always in float64."""
    return (
        jax.enable_x64(True) if isinstance(subject, Fit) else contextlib.nullcontext()
    )


@contextlib.contextmanager
def double_precision(subject: Any) -> Iterator[None]:
    """For differences of large totals, which would lose their digits in float32.

    A model that was built in float32 keeps that allowance for rounding, since its
    shares may add up to a little over 1 in float64.
    """
    leaves = jax.tree.leaves(subject) if isinstance(subject, Model) else []
    rounded = any(getattr(x, "dtype", None) == np.float32 for x in leaves)
    with jax.enable_x64(True), given_in_single(rounded):
        yield


def structured(model: Model, question: str) -> Structured:
    """The model without its interventions, if it counts people by group and state."""
    plain = baseline(model)
    if not isinstance(plain, Structured) or isinstance(plain.network, StaticNetwork):
        raise plain._cannot(
            question, "PairSystem or PSystem, on a Population or a Network"
        )
    return plain


def report_failures(ok: np.ndarray | np.bool_, fate: str) -> int:
    """Warn of draws that could not be solved, and count them."""
    if ok.size == 1 and not ok.all():
        raise ValueError(
            "The model could not be solved in every scenario. Call solve on the model "
            "with each intervention to see why."
        )
    failed = int((~ok).sum())
    if failed:
        warn(
            f"{failed:,} of {ok.size:,} draws could not be solved in every scenario, "
            f"or are impossible in one. {fate}",
            RuntimeWarning,
        )
    return failed
