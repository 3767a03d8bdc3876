"""Groups of people, and the kinds of contact among them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._host.cautions import warn
from ..._native import small
from ..._numerics import safe
from ..fields import (
    POSITIVE,
    Component,
    Named,
    as_named,
    as_number,
    by_structure,
    fixed,
    is_known,
    parameter,
    require_scalars,
)
from ..names import as_parts, check_distinct, check_spelling
from ..schedules import frozen
from ..selectors import words
from .kinds import Encounters, Partnership
from .limits import Limit, limits
from .strata import Strata
from .survey import Survey

if TYPE_CHECKING:
    import xarray


class Population(Component):
    """People in groups, joined by several kinds of partnership, from survey figures.

    The stationary network has exactly these figures, once the two sides of each kind
    are balanced to the geometric mean of their totals.

    Args:
        groups: The relative numbers that enter each group; people keep their group. A
            *selector* such as `"women"` picks the groups whose names have all its
            words.
        partnerships: Each kind of `Partnership` or `Encounters`, by name.
        mu: The rate of entering and leaving the population; 0 closes it.

    Example:
        >>> import jaxepi as je
        >>> steady = je.Partnership(between=("women", "men"), duration=8, degree=0.6)
        >>> population = je.Population(
        ...     groups={"women": 1, "men": 1}, partnerships={"steady": steady}, mu=0.03
        ... )
        >>> print(population.statistics().new_partners.values.round(3))
        [[0.075 0.075]]
    """

    groups: Named = parameter(POSITIVE, as_named(as_number))
    mu: Array = parameter()
    partnerships: Named = fixed(static=False)

    def __init__(
        self,
        groups: Mapping[str, ArrayLike],
        partnerships: Mapping[str, Partnership | Encounters],
        mu: ArrayLike = 0.0,
    ) -> None:
        self._set(groups=groups, mu=mu)
        self.partnerships = as_parts(
            "partnerships", partnerships, Partnership, Encounters
        )

    def __check_init__(self) -> None:
        # Equinox runs this before the checks of `Component`, which must come first.
        super().__check_init__()
        if is_known(self):
            self._warn_of_imbalance()

    def _survey(self) -> Survey:
        return Survey(self.groups, self.mu, self.partnerships)

    @by_structure
    def _strata(self) -> Strata:
        return Strata.of(self.groups.names, self.partnerships)

    def _check(self) -> None:
        for name in ("groups", "partnerships"):
            if not getattr(self, name):
                raise ValueError(f"{name} is empty. Give the population at least one.")
        seen = {}
        for group in self.groups:
            check_spelling("group", group)
            if (other := seen.setdefault(words(group), group)) != group:
                raise ValueError(
                    f"The groups {other!r} and {group!r} have the same words, so no "
                    "selector tells them apart. Rename one."
                )
        check_distinct(kind=self.partnerships)
        self._strata()
        if is_known(self):
            with jax.ensure_compile_time_eval():
                for limit in _inspect(self)[0]:
                    limit.check(self.groups.names)

    def _warn_of_imbalance(self) -> None:
        with jax.ensure_compile_time_eval():
            totals = jax.device_get(_inspect(self)[1])
        for name, kind in self.partnerships.items():
            if totals[name].max() > 2 * totals[name].min() * (1 + 1e-6):
                more, fewer = (kind.between[i] for i in np.argsort(-totals[name]))
                warn(
                    f"In {name!r}, {more!r} report "
                    f"{totals[name].max() / totals[name].min():.3g} times as many "
                    f"contacts in all as {fewer!r}. Both are balanced to the geometric "
                    "mean; statistics(), or `jaxepi solve`, shows the result."
                )

    def _consistent(self) -> Array:
        return jnp.stack([limit.met.all() for limit in _inspect(self)[0]]).all()

    def statistics(self) -> "xarray.Dataset":
        """The figures of the stationary network, after balancing, at `activity=1`.

        Returns:
            Over `kind` and `group`: the mean `degree`, the share who are `concurrent`
            in that kind, and `new_partners` per person and unit of time. `mixing` is
            the share of those partners who are in each `partner_group`. Encounters
            have no degree.
        """
        import xarray

        require_scalars(self)
        groups, dims = list(self.groups), ("kind", "group", "partner_group")
        # A degree of 0 is raised to `negligible` inside, and must be shown as 0.
        least = safe.negligible() ** 0.7
        names = "degree", "concurrent", "new_partners", "mixing"
        return xarray.Dataset(
            {
                name: (dims[: x.ndim], np.where(abs(x) < least, 0.0, x))
                for name, x in zip(
                    names, jax.device_get(_statistics(self)), strict=True
                )
            },
            {"kind": list(self.partnerships), "group": groups, "partner_group": groups},
        )


@small
def _inspect(population: Population) -> tuple[list[Limit], dict[str, Array]]:
    survey = population._survey()
    return limits(survey), {name: x.totals for name, x in survey.mixing.items()}


@small
def _statistics(population: Population) -> list[Array]:
    survey, rows = frozen(population, 0.0)._survey(), []
    for name, kind in population.partnerships.items():
        mean, ends = survey.mean(name), survey.mixing[name].ends
        active = mean[:, None] > safe.negligible() ** 0.7
        mixing = jnp.where(active, safe.ratio(ends, ends.sum(1, keepdims=True)), 0.0)
        if isinstance(kind, Encounters):
            rows.append((0 * mean, 0 * mean, mean, mixing))
        else:
            concurrent = survey.distributions[name][:, 2:].sum(axis=1)
            rows.append((mean, concurrent, mean / kind.duration, mixing))
    return list(map(jnp.stack, zip(*rows, strict=True)))
