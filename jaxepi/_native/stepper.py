"""The machine code of a step, with one point in each lane.

Each lane keeps its own time and step. No operation mixes lanes, so a point's answer
cannot depend on its neighbours. A CPU's core has a vector of lanes, and a GPU's thread
has one.
"""

import math
from collections.abc import Callable

from .._numerics.ode import Status
from .ir import FLOAT, INT, LlvmFunction, Value
from .methods import Element, Method
from .workspace import Step, Workspace

# Times this, a positive number becomes the float just below it.
_JUST_BELOW = 1 - 2.0**-53
# How much larger an error a tangent may have than a value.
_LENIENCE = 10.0


def begin(space: Workspace, lane: Value | int, time: Value) -> None:
    """Set a lane going at this time. Its `point` and `y` must be in place."""
    fields = {"busy": 1, "fresh": 1, "h": 0, "steps": 0, "shift": 0}
    for name, value in (
        fields | {"t": time, "stop": time, "due": space.times[0]}
    ).items():
        space.slot(name).of(FLOAT)[lane] = value
    space.saved(lane)[0] = 0


def _restart(space: Workspace, kind: type[Method], fresh: Value) -> None:
    """Find the slope and the first step of the lanes that have just started or jumped.

    The others get again, to the last bit, what they had.
    """
    f, slope = space.f, space.slope(0)
    space.y[0] = space["t"]
    shift = space["shift"]
    moved = fresh & shift.differs(0.0)
    with f.when(moved.any()):
        # Delaying a jump lengthens the time at the old rates and shortens that at the
        # new. So the tangent gains the jump in the slope, times the delay.
        after, tangents = space.slope(1), space.y + 1 + space.values
        space.call("field", space.y, after)

        @f.each(space.values)
        def _(i: Value) -> None:
            changed = f.multiply_add(slope[i] - after[i], shift, tangents[i])
            tangents[i] = f.select(moved, changed, tangents[i])

    space.call("field", space.y, slope)
    # After a jump, an explicit solve of values alone keeps half its step, since error
    # control sees their transients. With tangents, or with implicit steps, a transient
    # could be stepped over, so the step starts short again.
    kept = f.select(space.size.equals(space.values), 0.5 * kind.dense, 0.0)
    h = f.greatest(space["h"] * kept, space.header("first"))
    space.update(fresh, h=h, fresh=0.0)


def _find_stops(space: Workspace, arrived: Value) -> None:
    """Find the next stop and the next jump of the lanes that have arrived at a stop.

    Steps go on from a bend as they were. But if its time has a tangent, then the
    tangent of the field jumps there.
    """
    f, t = space.f, space["t"]

    def nearer(i: Value, stop: Value, jump: Value, shift: Value) -> list[Value]:
        time, tangent = space.stop_times[i], space.stop_times[i + space.stops]
        time = f.select(time > t, time, math.inf)
        sooner = time < jump
        sooner = f.select(
            i < space.stops - space.bends, sooner, sooner & tangent.differs(0.0)
        )
        return [
            f.least(time, stop),
            f.select(sooner, time, jump),
            f.select(sooner, tangent, shift),
        ]

    stop, jump, shift = f.loop(space.stops, nearer, math.inf, math.inf, 0.0)
    space.update(arrived, stop=stop, jump=jump, shift=shift, disturbed=t)


def _longest(space: Workspace, t: Value) -> Value:
    space.z[0] = t
    space.call("longest", space.z, space.out)
    return space.out[0]


def _error(space: Workspace, error: Element, h: Value) -> Value:
    """The mean square of the errors, in units of the tolerance; infinite for NaN."""
    f, z, n = space.f, space.z + 1, space.values
    rtol, atol, weight = map(space.header, ("rtol", "atol", "weight"))

    def of_value(i: Value, total: Value) -> list[Value]:
        ratio = error(i) / f.multiply_add(rtol, abs(z[i]), atol)
        return [f.multiply_add(ratio, ratio, total)]

    def of_tangent(i: Value, total: Value) -> list[Value]:
        size = f.multiply_add(weight, abs(z[i + n]), abs(z[i]))
        ratio = weight * error(i + n) / f.multiply_add(rtol, size, atol)
        return [f.multiply_add(ratio, ratio, total)]

    (values,) = f.loop(n, of_value, 0.0)
    (tangents,) = f.loop(space.size - n, of_tangent, 0.0)
    # Tangents can change while the values do not, as at a steady state, so their errors
    # count too. But they may be noise or NaN, so they stop counting once the step is
    # below 1% of the time since the last jump.
    tangents_count = h * 100.0 > space.header("first") + space["t"] - space["disturbed"]
    tangents = f.select(tangents_count, tangents * _LENIENCE**-2, 0.0)
    return f.least(f.greatest(tangents, values) / f.broadcast(n), math.inf)


def _growth(f: LlvmFunction, error: Value) -> Value:
    """The factor for the next step: about `0.9 * error**-0.1`, from 0.2 to 2.

    A float's bits are about its logarithm, so shifts do for a call of `pow`.
    """
    bits, one, shifts = error.bits(), 1023 << 52, (4, 5, 7)
    power = f.literal(one + sum(one >> x for x in shifts), bits.type)
    for shift in shifts:
        power = f.put(bits.type, f"sub {power}, {(bits >> shift).name}")
    factor = power.floats() * 0.87
    return f.least(f.greatest(factor, 0.2), 2.0)


def _save(space: Workspace, method: Method, accepted: Value, end: Value) -> None:
    """Store the outputs that fall within the step."""
    f, t, h = space.f, space["t"], method.h

    def owed() -> Value:
        return accepted & (space["due"] <= end)

    with f.repeat(lambda: owed().any()):
        saving, space.between[0] = owed(), space["due"]
        state = method.interpolate(f.select(h > 0.0, (space["due"] - t) / h, 0.0))

        @f.each(space.n_seen)
        def _(j: Value) -> None:
            i = space.seen[j]
            space.between[i + 1] = state(i)

        space.call("observe", space.between, space.out)
        targets, times = [], []
        for lane in range(f.width):
            row, saved, is_saving = (
                space.row(lane),
                space.saved(lane),
                saving.lane(lane),
            )
            first = row[0] * space.n_outputs * space.n_times + space.places[saved[0]]
            # A lane with no output due writes to a spare place, which saves a branch.
            stride = f.select(is_saving, space.n_times, 0)
            targets.append(
                (f.select(is_saving, space.results + first, space.spare), stride)
            )
            saved[0] = count = f.select(is_saving, saved[0] + 1, saved[0])
            times.append(space.times[count])

        @f.each(space.n_outputs)
        def _(j: Value) -> None:
            output = space.out[j]
            for lane, (target, stride) in enumerate(targets):
                target[j * stride] = output.lane(lane)

        space.update(due=f.pack(times))


def _retire(space: Workspace, busy: Value) -> Value:
    """Free the lanes that have failed or finished, and return the latter."""
    f, unfinished = space.f, busy & (space["due"] < math.inf)
    exhausted = space["steps"] >= f.broadcast(space.most_steps)
    # Steps that shrink far below the fastest time scale mean that the solve is lost.
    failed = unfinished & (exhausted | ~(space["h"] >= space.header("first") * 1e-18))
    space.update(busy=f.select(unfinished & ~failed, 1.0, 0.0))
    with f.when(failed.any()):
        for lane in range(f.width):
            with f.when(failed.lane(lane)):
                codes = (
                    f.literal(x, INT) for x in (Status.TOO_MANY_STEPS, Status.DIVERGED)
                )
                row = space.row(lane)[0]
                space.statuses[row] = f.select(exhausted.lane(lane), *codes)
    return busy & ~unfinished


def _step(space: Workspace, kind: type[Method], note: Callable[[Step], None]) -> Value:
    f, t, jump, wish = space.f, space["t"], space["jump"], space["h"]
    busy = space["busy"].differs(0.0)
    # A step that ends at a jump sees only the rates before it.
    last = jump * _JUST_BELOW
    if kind.dense:
        stop = f.least(space["stop"], f.broadcast(space.times[space.n_times - 1]))
        wish = f.least(_longest(space, t), wish)
        furthest = f.least(f.least(t + wish, space["stop"]), last)
        wish = f.least(_longest(space, furthest), wish)
    else:
        stop = f.least(space["stop"], space["due"])
    arrives = t + wish >= stop
    h, end = f.select(arrives, stop - t, wish), f.select(arrives, stop, t + wish)

    def clock(fraction: float | Value) -> Value:
        at_end = isinstance(fraction, float) and fraction == 1
        return f.least(end if at_end else f.multiply_add(h, fraction, t), last)

    method = kind(space, h)
    error = _error(space, method.attempt(clock), h)
    accepted = busy & (error <= 1.0)
    _save(space, method, accepted, end)
    note(Step(accepted, t, h, end, last, f.select(end >= jump, space["shift"], 0.0)))
    y, z, first, latest = (
        space.y + 1,
        space.z + 1,
        *map(space.slope, (0, kind.slopes - 1)),
    )

    @f.each(space.size)
    def _(i: Value) -> None:
        y[i] = f.select(accepted, z[i], y[i])
        first[i] = f.select(accepted, latest[i], first[i])

    later = h * _growth(f, error)
    later = f.select(accepted & arrives, f.greatest(later, wish), later)
    space.update(h=later, steps=space["steps"] + 1.0)
    space.update(accepted, t=end, fresh=f.select(end >= jump, 1.0, 0.0))
    space.y[0] = space["t"]
    return _retire(space, busy)


def advance(
    space: Workspace, kind: type[Method], note: Callable[[Step], None] = lambda _: None
) -> Value:
    """Try a step in each busy lane, and return the mask of those that have finished.

    `note` is given the step while `y` is still the state at its start.
    """
    fresh, arrived = space["fresh"].differs(0.0), space["t"] >= space["stop"]
    with space.f.when(fresh.any()):
        _restart(space, kind, fresh)
    with space.f.when(arrived.any()):
        _find_stops(space, arrived)
    return _step(space, kind, note)
