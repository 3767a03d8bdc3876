"""What to report, fit and compare: shares, rates and totals."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from .names import as_names

INFECTION, DEATH, IMPORTED, BIRTH = "infection", "death", "imported", "birth"

Names = str | Sequence[str] | None


class Measure:
    """A quantity over time. Measures that say the same are equal, and can be keys."""

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            if name in ("states", "among", "source"):
                object.__setattr__(self, name, as_names(name, value))
            elif not isinstance(value, str):
                raise ValueError(f"{name} must be one name, but is {value!r}.")
        narrowed = self._given().keys() & {"via", "source", "source_group"}
        if narrowed and (event := self._given().get("event")):
            raise ValueError(
                f"{min(narrowed)} narrows infections, but the event is {event!r}. "
                "Leave it out."
            )

    def _given(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        fields = dataclasses.fields(self)  # pyright: ignore[reportArgumentType]
        values = ((field, getattr(self, field.name)) for field in fields)
        return {field.name: x for field, x in values if x != field.default}

    def _words(self) -> str:
        """What it is, for a figure or a table."""
        given = {
            k: x if isinstance(x, str) else " or ".join(x)
            for k, x in self._given().items()
        }
        what = given.get("states") or given.get("event")
        if isinstance(self, Share | Count):
            kind = "Share" if isinstance(self, Share) else "Number"
            text = f"{kind} {what or 'infected'}"
            text = "Prevalence" if text == "Share infected" else text
        elif isinstance(self, Rate):
            text = f"Rate of {what}" if what else "Incidence"
        else:
            text = {None: "Infections", DEATH: "Deaths"}.get(what, f"Total of {what}")
        links = {"group": "in", "among": "among those", "via": "through"}
        links |= {"source": "from those", "source_group": "from"}
        return " ".join(
            [text, *(f"{x} {given[k]}" for k, x in links.items() if k in given)]
        )

    def __repr__(self) -> str:
        shown = []
        for name, value in self._given().items():
            if isinstance(value, tuple):
                value = value[0] if len(value) == 1 else list(value)
            first = name in ("states", "event")
            shown.append(repr(value) if first else f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclasses.dataclass(frozen=True, repr=False)
class Share(Measure):
    """The fraction of people who are in some states; 0 if there are no such people.

    Attributes:
        states: One state or several; by default the infected ones.
        among: Count only people in these states; by default all the living.
        group: Count only the groups that this selector picks.

    Example:
        >>> Share("treated", among=["chronic", "treated"], group="women")
        Share('treated', among=['chronic', 'treated'], group='women')
    """

    states: Names = None
    _: dataclasses.KW_ONLY
    among: Names = None
    group: str | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Count(Measure):
    """The number of people in some states; per head if the population has no `size`.

    Attributes:
        states: One state or several; by default the infected ones.
        group: Count only the groups that this selector picks.
    """

    states: Names = None
    _: dataclasses.KW_ONLY
    group: str | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Rate(Measure):
    """Events per person and unit of time; 0 if there are no such people.

    Attributes:
        event: `"infection"`, `"death"` (excess), the name of a transition, which
            includes the partners who are notified, or that of a `Move`, without its
            return flow. With `fertility` also `"birth"`, which is the mother's event.
        among: Count only people in these states, just before the event.
        group: Count only the groups that this selector picks.
        via: Count only infections through this kind of partnership, `"imported"`, or
            `"birth"`.
        source: Count only infections by someone in these states.
        source_group: Count only infections by someone in these groups.
    """

    event: str = INFECTION
    _: dataclasses.KW_ONLY
    among: Names = None
    group: str | None = None
    via: str | None = None
    source: Names = None
    source_group: str | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Total(Measure):
    """Events since the start, in a population of its `size`.

    Without a `size`, that is per head of the disease-free population at the start.

    Attributes:
        event: As in `Rate`; or a state, for the time spent in it.
        group: Count only the groups that this selector picks.
        via: Count only infections through this kind of partnership, `"imported"`, or
            `"birth"`.
        source: Count only infections by someone in these states.
        source_group: Count only infections by someone in these groups.
    """

    event: str = INFECTION
    _: dataclasses.KW_ONLY
    group: str | None = None
    via: str | None = None
    source: Names = None
    source_group: str | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Accrued(Measure):
    """The integral of a `Rate` since the start, which fits compare with counts."""

    rate: Rate

    def __post_init__(self) -> None:
        pass


@dataclasses.dataclass(frozen=True, repr=False)
class PresentValue(Measure):
    """A `Total` in which each event counts by the discount factor of its time."""

    total: Total
    price: int | None = None
    """Which of the model's timed prices also weighs it, as a share of its peak."""
    discounted: bool = True
    """If false, only that price does."""

    def __post_init__(self) -> None:
        pass


def as_measures(measures: Any) -> dict[str, Measure]:
    """The user's `measures=`, checked."""
    if measures is None:
        return {}
    if not isinstance(measures, Mapping) or not all(
        isinstance(name, str) and isinstance(measure, Measure)
        for name, measure in measures.items()
    ):
        raise ValueError(
            "measures must map names to Share, Count, Rate or Total, as in "
            f'{{"women": Share(group="women")}}, but is {measures!r}.'
        )
    return dict(measures)
