"""Groups of people, and the kinds of contact among them."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._native import natively_compiled
from ..._numerics import safe
from ..._programs.program import untraced
from ..domains import NET_RATE, POSITIVE, RATE, REAL, as_number
from ..fields import (
    Component,
    Named,
    as_named,
    by_structure,
    check,
    fixed,
    is_known,
    omissible,
    parameter,
    require_scalars,
)
from ..groups import Groups, as_ages, band_labels, words
from ..names import as_parts, check_distinct, check_spelling
from ..schedules import RateLike, as_rate, at_peak, frozen, schedules
from ..selectors import by_group, reached, require_all, tabulated
from .kinds import Encounters, Move, Partnership
from .limits import Limit, limits
from .strata import MOST_CLASSES, Strata
from .survey import Survey

if TYPE_CHECKING:
    import xarray


def _as_weight(name: str, value: Any) -> Array:
    if isinstance(value, list | tuple):
        raise ValueError(
            f"{name} must be one number, the group's share of the entrants, but is "
            f"{value!r}. For bands of age, give the Population ages."
        )
    return as_number(name, value)


def _as_debut(debut: Any, ages: tuple[int, ...] | None) -> int:
    if ages is None:
        raise ValueError("debut is an edge of the bands, so the Population needs ages.")
    if np.ndim(debut) or isinstance(debut, bool) or debut not in ages:
        raise ValueError(
            f"debut must be an edge of ages, one of {', '.join(map(str, ages))}, but "
            f"is {debut!r}."
        )
    return int(debut)


class Population(Component):
    """People in groups, joined by several kinds of partnership, from survey figures.

    The stationary network has exactly these figures, once the two sides of each kind
    are balanced to the geometric mean of their totals.

    Args:
        groups: The relative numbers that enter each group. A *selector* such as
            `"women"` picks the groups whose names have all its words. With `ages` it
            may hold a span of whole bands too, as in `"women 15-49"` or `"50+"`.
        partnerships: Each kind of `Partnership` or `Encounters`, by name.
        mu: The rate of leaving; by group, and timed. Without `growth`, 0 closes the
            population.
        growth: The rate at which it grew before the start, by default 0. The entrants
            go on growing at it.
        entrants: The numbers that enter, in place of that growth after the start; by
            group, and timed. Only their ratio to the value at the start counts.
        size: The number of people at the start. Totals, counts and `sizes` are in
            people, and by default per head.
        ages: The lower edges of bands of equal width, in whole units of time. People
            enter at the first, and the last band is open.
        moves: Each `Move` between groups, by name.
        debut: An edge of `ages`. Those who are younger have no partners, and are not
            seeded.
        fertility: Births for each person and unit of time; by group, and timed. From
            the start they take the place of the entrants, and are shared among the
            groups as those are. `ages` must begin at 0.
        migration: The net rate of arriving, for each person, by default 0; timed. It
            scales people and pairs alike.

    Example:
        >>> import jaxepi as je
        >>> steady = je.Partnership(between=("women", "men"), duration=8, degree=0.6)
        >>> population = je.Population(
        ...     groups={"women": 1, "men": 1}, partnerships={"steady": steady}, mu=0.03
        ... )
        >>> print(population.statistics().new_partners.values.round(3))
        [[0.075 0.075]]
    """

    groups: Named = parameter(POSITIVE, as_named(_as_weight))
    mu: Any = parameter(RATE, by_group(as_rate))
    partnerships: Named = fixed(static=False)
    growth: Array | None = omissible(REAL, as_number)
    entrants: Any = omissible(RATE, by_group(as_rate))
    size: Array | None = omissible(POSITIVE, as_number)
    ages: tuple[int, ...] | None = omissible(static=True)
    moves: Named | None = omissible()
    debut: int | None = omissible(static=True)
    fertility: Any = omissible(RATE, by_group(as_rate))
    migration: Any = omissible(NET_RATE, as_rate)

    def __init__(
        self,
        groups: Mapping[str, ArrayLike],
        partnerships: Mapping[str, Partnership | Encounters],
        mu: RateLike | Mapping[str, RateLike] = 0.0,
        *,
        growth: ArrayLike | None = None,
        entrants: RateLike | Mapping[str, RateLike] | None = None,
        size: ArrayLike | None = None,
        ages: Iterable[int] | None = None,
        moves: Mapping[str, Move] | None = None,
        debut: int | None = None,
        fertility: RateLike | Mapping[str, RateLike] | None = None,
        migration: RateLike | None = None,
    ) -> None:
        self._set(groups=groups, mu=mu, growth=growth, entrants=entrants, size=size)
        self._set(fertility=fertility, migration=migration)
        self.partnerships = as_parts(
            "partnerships", partnerships, Partnership, Encounters
        )
        self.ages = None if ages is None else as_ages(ages)
        self.moves = None if moves is None else as_parts("moves", moves, Move) or None
        self.debut = None if debut is None else _as_debut(debut, self.ages)

    @property
    def _can_inspect(self) -> bool:
        """Whether its stationary network is the same for any start."""
        return not schedules((self.mu, self.moves))

    @property
    def _demographic(self) -> list[str]:
        """Its arguments that only `PairSystem` with independent sites can follow."""
        names = "fertility", "debut", "ages", "growth", "moves"
        given = {name: getattr(self, name) for name in names}
        given["mu by group"] = self.mu if isinstance(self.mu, Named) else None
        return [name for name, value in given.items() if value is not None]

    @by_structure
    def _strata(self) -> Strata:
        groups = Groups(self.groups.names, self.ages)
        if len(groups) > MOST_CLASSES:
            raise ValueError(
                f"The groups and ages make {len(groups):,} classes; the limit is "
                f"{MOST_CLASSES:,}. Use fewer groups, or wider bands."
            )
        require_all(self.mu, groups, "mu")
        if self.entrants is not None:
            require_all(self.entrants, Groups(groups.names), "entrants")
        if self.fertility is not None and groups.ages[:1] != (0,):
            raise ValueError(
                "fertility needs a band at age 0, for the newborn. Give the Population "
                "ages that begin at 0, such as range(0, 55, 5), and a debut."
            )
        reached(self.fertility, groups, "fertility")
        dependent = [k for k, kind in self.partnerships.items() if kind._dependent]
        if dependent and self._demographic:
            raise ValueError(
                f"{self._demographic[0]} needs independent sites, but {dependent[0]!r} "
                "has a list for degree, concurrent, if_partnered or dilution. Leave "
                "out one or the other. Dependence takes size, entrants, migration and "
                "a timed mu."
            )
        return Strata.of(
            groups,
            self.partnerships,
            self.moves,
            demographic=bool(self._demographic),
            debut=0 if self.debut is None else groups.ages.index(self.debut),
            births=self.fertility is not None,
        )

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
            if shared := words(group).intersection(band_labels(self.ages or ())):
                raise ValueError(
                    f"The group {group!r} has {min(shared)!r} in its name, which is an "
                    "age band too. Take it out: every group has every band."
                )
        check_distinct(kind=self.partnerships, move=self.moves or ())
        groups = self._strata().groups
        if self._can_inspect and is_known(self):
            with untraced():
                for limit in _inspect(self)[0]:
                    limit.check(groups)

    def _cautions(self) -> list[str]:
        return [*self._births_to_children(), *self._unbalanced_sides()]

    def _births_to_children(self) -> list[str]:
        """A warning if a `fertility` by group reaches the youngest by oversight."""
        strata = self._strata()
        if not (strata.debut and isinstance(self.fertility, Named)):
            return []
        groups = strata.groups
        youngest = np.arange(len(groups)) % groups.bands == 0
        if not (reached(self.fertility, groups, "") & youngest).any():
            return []
        if not is_known(self):
            return []
        with untraced():
            rates = np.asarray(at_peak(tabulated(self.fertility, groups)))
        g = int(np.argmax(rates * youngest))
        # A wide first band may rightly hold a few births.
        if rates[g] * youngest[g] <= rates.max() / 10:
            return []
        return [
            f"fertility is up to {rates[g]:.3g} for {groups[g]!r}, so children will "
            "bear children. Give its selectors a span of ages, as in 'women 15-49'. A "
            "Product's factor is 1 for the groups that it does not pick, so put the "
            "Product under such a selector."
        ]

    def _unbalanced_sides(self) -> list[str]:
        if not (self._can_inspect and is_known(self)):
            return []
        with untraced():
            totals, messages = jax.device_get(_inspect(self)[1]), []
        for name, kind in self.partnerships.items():
            if totals[name].max() > 2 * totals[name].min() * (1 + 1e-6):
                more, fewer = (kind.between[i] for i in np.argsort(-totals[name]))
                messages.append(
                    f"In {name!r}, {more!r} report "
                    f"{totals[name].max() / totals[name].min():.3g} times as many "
                    f"contacts in all as {fewer!r}. Both are balanced to the geometric "
                    "mean; statistics(), or `jaxepi solve`, shows the result."
                )
        return messages

    def _consistent(self) -> Array | bool:
        all_limits = _inspect(self)[0] if self._can_inspect else []
        return reduce(jnp.logical_and, (limit.met.all() for limit in all_limits), True)

    def statistics(self, at: float | None = None) -> "xarray.Dataset":
        """The figures of the stationary network, after balancing, at `activity=1`.

        Ageing and moves can bring a group more partners than it was given.

        Args:
            at: If `mu` or a move is timed, the start; by default, before any change.

        Returns:
            Over `kind`, `group` and any `age`: the mean `degree`, the share who are
            `concurrent` in that kind, and `new_partners` per person and unit of time.
            `mixing` is the share of their partners who are in each `partner_group` and
            any `partner_age`. Encounters have no degree. `share` is that of all people.
        """
        import xarray

        require_scalars(self)
        population = self
        if not self._can_inspect:
            check(population := frozen(self, -np.inf if at is None else at))
        groups = self._strata().groups
        *rows, mixing, share = jax.device_get(_statistics(population))
        group_labels, theirs = (
            groups.labels,
            {f"partner_{k}": x for k, x in groups.labels.items()},
        )
        names = "degree", "concurrent", "new_partners"
        variables: dict[str, Any] = {
            k: (("kind", *group_labels), groups.split(x, 1))
            for k, x in zip(names, rows, strict=True)
        }
        variables["mixing"] = (
            ("kind", *group_labels, *theirs),
            groups.split(groups.split(mixing, 2), 1),
        )
        variables["share"] = tuple(group_labels), groups.split(share, 0)
        labels = {"kind": self.partnerships} | group_labels | theirs
        data = xarray.Dataset(variables, {k: list(x) for k, x in labels.items()})
        # A degree of 0 is raised to `negligible` inside, and must be shown as 0.
        return data.where(abs(data) >= safe.negligible() ** 0.7, 0.0)


@natively_compiled
def _inspect(population: Population) -> tuple[list[Limit], dict[str, Array]]:
    survey = Survey(population)
    all_limits = limits(survey)
    if population.entrants is not None and not schedules(population.entrants):
        groups = survey.strata.groups
        first = tabulated(population.entrants, Groups(groups.names))
        message = "entrants is 0 for {group} at the start, so it gives no ratio."
        all_limits.append(Limit(first.repeat(groups.bands) > 0, message, {}, ""))
    return all_limits, {name: x.totals for name, x in survey.mixing.items()}


@natively_compiled
def _statistics(population: Population) -> list[Array]:
    survey, rows = Survey(population), []
    for name, kind in population.partnerships.items():
        mean, ends = survey.mean(name), survey.ends(name)
        active = mean[:, None] > safe.negligible() ** 0.7
        mixing = jnp.where(active, safe.ratio(ends, ends.sum(1, keepdims=True)), 0.0)
        if isinstance(kind, Encounters):
            rows.append((0 * mean, 0 * mean, mean, mixing))
        else:
            new = survey.stationary[name].formation.sum(axis=1) / survey.shares
            rows.append((mean, survey.concurrent(name), new, mixing))
    return [*map(jnp.stack, zip(*rows, strict=True)), survey.shares]
