"""`attributable`: the share of infections that is due to one source."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._host.cautions import keeps_warnings
from .._host.waits import wait
from .._ingredients.domains import REAL, as_number
from .._ingredients.measures import Measure, Rate, Total
from .._ingredients.seeding import SeedLike
from .._models.arguments import elapsed_times
from .._models.stopped import SWITCH, Stoppable
from .._programs.devices import on_host
from .intervals import NONE_PER_HEAD, Variants, solve_points
from .subject import Subject, double_precision, structured
from .variables import ATTRIBUTION

if TYPE_CHECKING:
    import xarray


def _as_times(ts: Any) -> np.ndarray:
    REAL.check("ts", as_number("ts", ts))
    times = np.asarray(ts, float)
    if times.ndim != 1 or times.size < 2 or (np.diff(times) <= 0).any():
        raise ValueError(
            "ts must be two or more times that increase, as in [2020, 2030]. The "
            "shares count from the first."
        )
    return times


@keeps_warnings
@on_host()
@wait("Finding the attributable fraction")
def attributable(
    subject: Any,
    ts: Any,
    *,
    source_group: str | None = None,
    via: str | None = None,
    initial_prevalence: SeedLike | None = None,
    start: float | None = None,
) -> "xarray.Dataset":
    """The share of infections that a source causes, and the share that it leads to.

    The source is the infections that `Total(source_group=, via=)` counts; with neither
    argument, all of them. The work is always in float64.

    Args:
        subject: A `PairSystem` or a `PSystem`, or a `Fit` of one. A fit's intervals
            come from the draws that it has kept, or else from 1,000 new ones.
        ts: The times to report, in increasing order. Shares count from the first.
        source_group: A selector of those who infect, such as `"women high"`.
        via: A kind of partnership or encounter, `"imported"` or `"birth"`.
        initial_prevalence: As in `solve`. A fit brings its own.
        start: The time of the seeding; by default `ts[0]`. A fit brings its own.

    Returns:
        A dataset over `time`. `direct` is the share of all infections since `ts[0]`
        that come from the source. `fraction` is the share that would be averted if
        those were stopped from `ts[0]`, while partnerships and births went on: the
        transmission population attributable fraction (Mishra et al. 2014). At `ts[0]`
        both are their limit, the source's share of the incidence then. With no
        infections they are NaN. For a fit these are the values at its estimates, and
        each has a 95% interval in `<name>_lower` and `<name>_upper`.

    Example:
        >>> import jaxepi as je
        >>> steady = je.Partnership(between=("women", "men"), duration=2, degree=0.7)
        >>> people = je.Population({"women": 1, "men": 1}, {"steady": steady}, mu=0.03)
        >>> model = je.PairSystem(people, je.SI(0.2))
        >>> due = je.attributable(model, [20, 40], source_group="men", start=0)
        >>> print(f"{due.direct[-1]:.2f}, {due.fraction[-1]:.2f}")
        0.50, 0.76
    """
    narrowed: dict[str, Any] = {"source_group": source_group, "via": via}
    source, current = Total(**narrowed), Rate(**narrowed)
    with double_precision(subject):
        times = _as_times(ts)
        one = Subject.of(subject, initial_prevalence, start, times[0])
        if one.fit is not None and times[0] < one.start:
            raise ValueError(
                f"The time {times[0]:g} is before the fit's start, {one.start:g}."
            )
        elapsed_times(times, one.start)
        structured(one.model, "attributable")
        variants = Variants(
            Stoppable.of(one.model, source, times[0]),
            {SWITCH: (0.0, 1.0)},
            ("", "With the source stopped: "),
            times[0],
        )
        solved = solve_points(one, variants, [source, Total(), current, Rate()], times)

    def since_first(total: Measure) -> np.ndarray:
        """By variant, point and time; per head."""
        curve = solved.curves[total].swapaxes(0, 1) / (one.people or 1.0)
        return curve - curve[..., :1]

    whole, without = since_first(Total())
    parts = np.array([since_first(source)[0], whole - without])
    # At the first time both shares are 0 / 0, whose limit is the ratio of the rates.
    parts[..., 0] = solved.curves[current][:, 0, 0]
    whole[..., 0] = solved.curves[Rate()][:, 0, 0]
    direct, fraction = parts / np.where(whole > NONE_PER_HEAD, whole, np.nan)
    shares = dict(zip(ATTRIBUTION, (direct.clip(0, 1), fraction), strict=True))
    given = {name: x for name, x in narrowed.items() if x is not None}
    return solved.dataset(shares, {"time": times}).assign_attrs(
        given, since=float(times[0])
    )
