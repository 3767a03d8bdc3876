"""Every way to combine options that change different parameters."""

import itertools
from collections.abc import Mapping, Sequence

from .._ingredients.interventions import Intervention
from .._models.base import Model, baseline

_MOST = 256


def _changed(plans: Sequence[Intervention], model: Model) -> set[str]:
    return {slot.name for x in plans for slot, _, _ in x._changes(baseline(model))}


def _overlap(first: set[str], second: set[str]) -> bool:
    """A `Product` as a whole is the same parameter as each of its factors."""
    return any(
        f"{a}.".startswith(f"{b}.") or f"{b}.".startswith(f"{a}.")
        for a, b in itertools.product(first, second)
    )


def combinations(
    options: Mapping[str, Sequence[Intervention]], model: Model
) -> dict[str, list[str]]:
    """The options in each, by its name: the pairs, then the triples, and so on.

    One that is already among the options, under the same name, is left out.
    """
    names = list(options)
    changed = [_changed(options[name], model) for name in names]
    apart = [[not _overlap(a, b) for b in changed] for a in changed]
    combined: dict[str, list[str]] = {}
    groups = [(i,) for i in range(len(names))]
    while groups:
        smaller, groups = groups, []
        for group in smaller:
            for i in range(group[-1] + 1, len(names)):
                if all(apart[i][j] for j in group):
                    groups.append((*group, i))
                    _add(combined, [names[j] for j in groups[-1]], options)
    return combined


def _add(
    combined: dict[str, list[str]],
    parts: list[str],
    options: Mapping[str, Sequence[Intervention]],
) -> None:
    def written(names: list[str]) -> list[str]:
        return [repr(plan) for x in names for plan in options[x]]

    name = " + ".join(parts)
    namesake = [name] if name in options else combined.get(name)
    if namesake is None:
        combined[name] = parts
    elif written(namesake) != written(parts):
        raise ValueError(
            f"A combination would be named {name!r}, as another option is. Rename "
            "that option, or leave it out."
        )
    if len(combined) > _MOST:
        raise ValueError(
            f"These {len(options)} options have more than {_MOST} combinations. "
            "Combine fewer, or list the combinations that you want as options."
        )
