"""Interventions that are valid, but unlikely to do what was meant."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .._numerics.safe import concrete
from .fields import Component, Named, Slot
from .groups import Groups
from .interventions import Intervention, reached_by, timed_values
from .measures import Count
from .parameters import settable
from .schedules import at_peak
from .selectors import reached
from .transitions import Target

_BY_GROUP = ("rate", "imported", "value")


def _several_arguments(
    path: str, names: list[str], known: dict[str, Slot]
) -> Iterator[str]:
    arguments = list(dict.fromkeys(".".join(x.split(".")[:2]) for x in names))
    if path not in known and arguments[1:]:
        yield (
            f"{path!r} changes {' and '.join(arguments)}, whose effects multiply. To "
            f"change one, name it, as in {arguments[0]!r}."
        )


def _groups_left_out(
    path: str, known: dict[str, Slot], groups: Groups
) -> Iterator[str]:
    for name, slot in known.items():
        depth = name.count(".")
        by_state = name.startswith(("infectiousness.", "mortality.", "entering."))
        by_group = (by_state and depth == 1) or (
            name.split(".")[-1] in _BY_GROUP and depth < 2
        )
        if by_group and type(slot.value) is Named and f"{name}.".startswith(f"{path}."):
            left = np.flatnonzero(~reached(slot.value, groups, name)) // groups.bands
            if len(left):
                yield (
                    f"The model has {name} for only some groups, so setting {path} "
                    f"gives nothing to {groups.names[left[0]]!r}. Give that group a "
                    f"value of 0 in the model, or set '{name}.{slot.value.names[0]}'."
                )


def _is_zero(value: Any) -> bool:
    # A `Product` is 0 if one of its factors is.
    if isinstance(value, Named):
        return any(_is_zero(x) for x in value.entries if type(x) is not Named)
    known = all(concrete(x) is not None for x in jax.tree.leaves(value))
    return known and (peak := concrete(at_peak(value))) is not None and not peak.any()


def is_share_for_count(value: Any, size: Any) -> bool:
    """Whether a head count is at most one person, in a population of thousands."""
    value, size = concrete(value), concrete(0 if size is None else size)
    if value is None or size is None or value.ndim or size.ndim:
        return False
    return bool(0 < value <= 1 and size >= 1000)


def _shares_for_counts(
    path: str, value: Any, names: list[str], baseline: Component
) -> Iterator[str]:
    size = getattr(getattr(baseline, "network", None), "size", None)
    for name, slot in settable(baseline).items():
        counts = isinstance(slot.value, Target) and type(slot.value.measure) is Count
        if counts and f"{name}.value" in names and is_share_for_count(value, size):
            yield (
                f"The target of {name} is a Count, in people, but {path} is set to "
                f"{float(value):g}. For a coverage, add a transition whose target is a "
                "Share."
            )


def traps(
    plan: Intervention, baseline: Component, earlier: Sequence[Intervention]
) -> Iterator[str]:
    """What to warn of, as `plan` is applied on top of the `earlier` ones."""
    known, timed = settable(baseline), timed_values(baseline)
    before = [
        (other, {slot.name: scales for slot, _, scales in other._changes(baseline)})
        for other in earlier
    ]
    for path in (*plan.set, *plan.scale):
        names = reached_by(path, baseline, timed)
        yield from _several_arguments(path, names, known)
        if path in plan.set and hasattr(getattr(baseline, "network", None), "_strata"):
            yield from _groups_left_out(path, known, baseline.network._strata().groups)  # pyright: ignore[reportAttributeAccessIssue]
        if path in plan.set:
            yield from _shares_for_counts(path, plan.set[path], names, baseline)
        was_set = any(not x.get(name, True) for _, x in before for name in names)
        if (
            path in plan.scale
            and not was_set
            and all(_is_zero(timed[x].value) for x in names)
        ):
            yield f"{path} is 0, so scaling it changes nothing. Use set."
        for other, changed in before if path in plan.set and plan.until is None else ():
            at, later = concrete(plan.at), concrete(other.at)
            if (
                at is not None
                and later is not None
                and np.all(at < later)
                and changed.keys() & names
            ):
                yield (
                    f"The intervention at {at} sets {path}, and is applied after the "
                    f"one at {later}, so it overrides that one. List them in order of "
                    "time, or use until to end one."
                )
