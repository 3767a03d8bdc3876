"""A change to timed parameters, from some time on."""

from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._host.spelling import unknown
from .._numerics import safe
from .changes import Changed
from .domains import NET_RATE, RATE, REAL, as_number
from .fields import (
    Component,
    Named,
    Slot,
    as_named,
    by_structure,
    fixed,
    omissible,
    parameter,
    stacked,
    substitute,
    unchecked,
)
from .names import check_spelling
from .parameters import is_within, settable
from .products import Product
from .schedules import Logistic, RateLike, Schedule, as_rate
from .transitions import Target

C = TypeVar("C", bound=Component)

DEFAULT_NAME = "intervention"
MIGRATION = "migration"
"""The one value that may be set below 0."""
# For what is not timed, the timed parameter beside it that has a like effect.
_INSTEAD = {
    "degree": "activity",
    "duration": "activity",
    "concurrent": "activity",
    "rate": "activity",
}


def _takes_schedule(slot: Slot) -> bool:
    try:
        slot.convert(
            slot.name,
            unchecked(
                Logistic,
                **dict.fromkeys(("initial", "final", "midpoint", "width"), 1.0),
            ),
        )
    except (ValueError, TypeError):
        return False
    return True


@by_structure
def _timed_names(model: Component) -> frozenset[str]:
    # The parts of a schedule are never timed, and a table may have thousands.
    return frozenset(
        name
        for name, slot in settable(stacked(model)).items()
        if slot.is_number or isinstance(slot.value, Schedule | Product)
        if _takes_schedule(slot)
    )


def timed_values(model: Component) -> dict[str, Slot]:
    """The numbers, schedules and products that an intervention can change, by name."""
    timed = _timed_names(model)
    return {name: slot for name, slot in settable(model).items() if name in timed}


def reached_by(path: str, model: Component, timed: Mapping[str, Slot]) -> list[str]:
    """The timed values that a name changes. A `Product` is changed as a whole."""
    names = [name for name in timed if _beneath(name, path)]
    for name, slot in settable(model).items():
        if isinstance(slot.value, Target) and _beneath(name, path):
            raise ValueError(
                f"{name} is a Target, and not a rate. Change {name}.value, or add a "
                "transition with a rate of 0 and change that."
            )
    if not names:
        raise _not_timed(path, model, timed)
    return [x for x in names if not any(x.startswith(f"{y}.") for y in names)]


def _beneath(name: str, path: str) -> bool:
    return name == path or name.startswith(f"{path}.")


def _not_timed(path: str, model: Component, timed: Mapping[str, Slot]) -> ValueError:
    known, words = settable(model), path.split(".")
    single = (k for k, x in timed.items() if not isinstance(x.value, Product))
    whole = next((name for name in single if _beneath(path, name)), None)
    if whole is not None and path in known and not is_within(path, whole, known):
        whole = None
    if whole is not None and path in known:
        return ValueError(f"{path} is part of a schedule. Change {whole} as a whole.")
    if whole is not None:
        return ValueError(
            f"{whole} is one value, so there is no {path}. Change {whole}, or give the "
            "model a value for that selector."
        )
    if path not in known:
        return unknown("timed parameter", path, timed)
    if known[path].value is None and path in ("fertility", "vertical"):
        return ValueError(f"The model has no {path} to change. Build it with one.")
    if known[path].value is None and _takes_schedule(known[path]):
        return ValueError(f"The model has no {path} to change. Give it one of 0.")
    instead = f"{words[0]}.{_INSTEAD.get(words[1] if words[1:] else '', '')}"
    advice = (
        f"Scale {instead}" if instead in timed else f"Choose from {', '.join(timed)}"
    )
    return ValueError(
        f"{path} cannot change in time. {advice}."
        if timed
        else f"{path} cannot change in time, as this model takes no schedules."
    )


class Intervention(Component):
    """A change to a model's timed parameters, which leaves the past alone.

    Call it on a model to get one that can be solved, swept or differentiated. That
    keeps every parameter's name and baseline meaning, and adds `<name>.at`,
    `<name>.over`, any `<name>.until` and `<name>.cost`, `<name>.set.<path>` and
    `<name>.scale.<path>`.

    Args:
        at: When the change begins.
        over: How long it takes to blend, linearly, from the old running value to the
            new.
        set: New values, by the names of parameters. A name that stops short reaches the
            timed values beneath it, and the longest name wins. Only `migration` may be
            negative.
        scale: Factors for the running values, likewise.
        name: What its own parameters are named after.
        until: When the baseline's values return, at once; by default never.
        cost: What it costs for each unit of time in full force: a number or a schedule.
            It follows the blend and ends at `until`. `compare` adds it to its `cost`,
            and does not multiply it by any `size`.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> plan = je.Intervention(at=10, scale={"beta": 0.5})
        >>> print(f"{je.r0(plan(model), at=20):.2f}")
        4.70
    """

    at: Array = parameter(REAL)
    over: Array = parameter()
    set: Named = parameter(RATE, as_named(as_number), signed=MIGRATION)
    scale: Named = parameter(RATE, as_named(as_number))
    name: str = fixed()
    until: Array | None = omissible(REAL, as_number)
    cost: Any = omissible(REAL, as_rate)

    def __init__(
        self,
        at: ArrayLike,
        *,
        over: ArrayLike = 0.0,
        set: Mapping[str, ArrayLike] | None = None,
        scale: Mapping[str, ArrayLike] | None = None,
        name: str = DEFAULT_NAME,
        until: ArrayLike | None = None,
        cost: RateLike = 0,
    ) -> None:
        check_spelling("intervention", name)
        self.name = name
        is_free = type(cost) in (int, float) and cost == 0
        self._set(
            at=at,
            over=over,
            until=until,
            cost=None if is_free else cost,
            set={} if set is None else set,
            scale={} if scale is None else scale,
        )

    def __call__(self, model: C) -> C:
        """The model with this intervention, on top of any that it has."""
        extend = getattr(model, "_with", None)
        if extend is None:
            raise ValueError(
                "An intervention applies to a model, such as PairSystem(population, "
                f"disease), but got a {type(model).__name__}."
            )
        return extend(self, warns=True)

    def _timing(self) -> tuple[Array, ...]:
        return self.at, self.over, *jax.tree.leaves(self.until)

    def _check(self) -> None:
        at, until = safe.concrete(self.at), safe.concrete(self.until)
        known = self.until is not None and at is not None and until is not None
        if known and np.any(until <= at):  # pyright: ignore[reportOptionalOperand]
            raise ValueError(f"until must come after at, {at}, but is {until}.")

    def _consistent(self) -> Array | bool:
        return self.until is None or self.until > self.at

    def _misplaced_net_rate(self, baseline: Component) -> Array | None:
        """What it sets `migration` to, if that is the name of a move or a transition
        in `baseline`, whose rate cannot be negative."""
        if MIGRATION not in self.set:
            return None
        slot = timed_values(baseline).get(MIGRATION)
        is_net = slot is not None and slot.domain is NET_RATE
        return None if is_net else self.set[MIGRATION]

    def _strength(self) -> Array | None:
        return None

    def _changes(self, baseline: Component) -> list[tuple[Slot, Array, bool]]:
        """Each value that it changes, with a new value or factor, and if it scales."""
        timed, changes = timed_values(baseline), {}
        for scales, values in enumerate((self.set, self.scale)):
            for path in sorted(values, key=len):
                for name in reached_by(path, baseline, timed):
                    if scales and name in changes and not changes[name][2]:
                        raise ValueError(f"{name} is both set and scaled. Choose one.")
                    changes[name] = timed[name], values[path], bool(scales)
        return list(changes.values())

    def _apply(self, model: C, baseline: Component, rank: int) -> C:
        """`model`, which is `baseline` after earlier interventions, with this one.

        `rank` is the number of interventions that are to follow.
        """
        changes = self._changes(baseline)
        # Values may multiply each other, and the equations are not linear in these two.
        nonlinear = len(changes) > 1 or any(
            {"value", "activity"} & set(slot.path) for slot, _, _ in changes
        )
        shared = {"at": self.at, "over": self.over, "until": self.until, "rank": rank}
        shared |= {"strength": self._strength(), "pause": None}
        # One that can be switched off is never differentiated for `over`.
        shared["nonlinear"] = nonlinear and self._strength() is None
        for slot, value, scales in changes:
            old: Any = model
            for key in slot.path:
                old = old[key] if isinstance(key, int) else getattr(old, key)
            new = self._changed(old, value, scales, shared)
            model = substitute(model, slot.path, new)
        return model

    def _changed(self, old: Any, value: Array, scales: bool, shared: dict) -> Any:
        if isinstance(old, Product):
            # A new factor scales the product, or fades it out as an offset fades in.
            zero = jnp.zeros_like(value)
            factor = self._changed(zero + 1, value if scales else zero, True, shared)
            offset = zero if old._offset is None else old._offset
            return unchecked(
                Product,
                names=(*old.names, f"{self.name} {len(old)}"),
                entries=(*old.entries, factor),
                _offset=self._changed(offset, value, scales, shared),
            )
        return unchecked(Changed, baseline=old, value=value, scales=scales, **shared)
