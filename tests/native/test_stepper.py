"""The stepper, on a problem whose solution and slopes are known exactly."""

import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close
from known import POINTS, TIGHT, TS, exact, solver

from jaxepi._native import Request, Solver
from jaxepi._native.cpu import machine
from jaxepi._native.cpu.program import width_for
from jaxepi._numerics.ode import Problem, Status


@pytest.mark.parametrize("slopes", [False, True])
def test_points_that_are_alike_at_first_share_their_past(slopes):
    points = POINTS.repeat(3, axis=0)
    points[:, 1] = np.tile([9.0, 3.0, 4.5], len(POINTS))  # The time of the halving.
    points[[0, 4], 2] = -1  # A point that fails takes no other with it.
    direction = np.tile([0.0, 1, 0, 1], (len(points), 1))
    given = np.hstack([points, direction]) if slopes else points
    found, statuses, _ = solver(slopes)(
        given, TIGHT._replace(together=3, alike_until=3.0)
    )
    assert np.flatnonzero(statuses != Status.OK).tolist() == [0, 4]
    good = statuses == Status.OK
    close(found[good, 0], jax.vmap(exact)(points[good]), rtol=2e-8)
    if slopes:
        _, tangents = jax.jvp(jax.vmap(exact), (points,), (direction,))
        rows = good & (points[:, 1] > 3)
        close(found[rows, 1], tangents[rows], rtol=1e-6, atol=1e-9)


def test_curves_match_the_closed_form_however_stiff_or_small():
    found, statuses, _ = solver()(POINTS, TIGHT)
    assert (statuses == Status.OK).all() and (POINTS[:, 2] > 1e4).any()
    close(found[:, 0], jax.vmap(exact)(POINTS), rtol=2e-8)


def test_slopes_match_the_closed_form_even_for_the_time_of_a_jump():
    # At a level of 1 the second variable stands still, but its slope does not.
    points = np.array(
        [[0.01, 5.0, 2.0, 3.0], [0.01, 5.0, 40.0, 1.0], [1e-9, 2, 1e5, 2]]
    )
    lanes = np.column_stack([points.repeat(4, 0), np.tile(np.eye(4), (3, 1))])
    found = solver(slopes=True)(lanes, TIGHT)[0][:, 1].reshape(3, 4, 2, -1)
    expected = np.moveaxis(jax.vmap(jax.jacfwd(exact))(points), -1, 1)
    scale = points[..., None, None]
    close(found * scale, expected * scale, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("width", [2, 4, 8])
def test_a_point_keeps_its_bits_whatever_its_width_neighbours_or_chunk(width):
    together = solver()(POINTS, Request(TS))[0]
    order = np.random.default_rng(1).permutation(len(POINTS))
    for most in (None, 1, 5):
        found = solver(width=width)(POINTS[order], Request(TS), most=most)[0]
        np.testing.assert_array_equal(found, together[order])


@pytest.mark.parametrize(("register", "fewer"), [(2, 2), (4, 4), (8, 4)])
def test_only_a_large_problem_gets_fewer_lanes(register, fewer, monkeypatch):
    monkeypatch.setattr(machine, "width", lambda: register)
    assert [width_for(x) for x in (2_000, 5_000, 10**6)] == [register, fewer, fewer]


def test_a_failed_point_is_nan_and_harms_no_other():
    points = POINTS[:9].copy()
    points[1, 2], points[3, 2], points[4, 3] = -1.0, 1e12, np.nan
    points[6, 0] = -0.5  # It reaches minus infinity in a finite time.
    found, statuses, _ = solver()(points, TIGHT)
    faults = Status.BAD_INPUT, Status.TOO_FAST, Status.DIVERGED, Status.DIVERGED
    assert tuple(statuses[[1, 3, 4, 6]]) == faults
    assert np.isnan(found[[1, 3, 4, 6]]).all()
    good = [0, 2, 5, 7, 8]
    np.testing.assert_array_equal(found[good], solver()(points[good], TIGHT)[0])
    assert solver()(points[:1], TIGHT._replace(max_steps=3))[1] == Status.TOO_MANY_STEPS


def test_progress_counts_every_point_once():
    done = []
    solver()(POINTS, Request(TS), done.append, most=4)
    assert sum(done) == len(POINTS) and max(done) == 4


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="POSIX alone")
def test_ctrl_c_stops_every_thread_of_an_endless_solve():
    # A seed of 0 keeps the steps explicit and short: these would take hours.
    points, endless = np.tile([0.0, 1, 1e9, 2], (64, 1)), Request(TS, max_steps=2**60)
    main, over = threading.main_thread().ident, threading.Event()
    if threading.get_ident() != main:
        pytest.skip("Signals reach the main thread alone.")
    before, solve = set(threading.enumerate()), solver()

    def press():
        # Again and again, as Python drops one that falls in a garbage collection.
        while not over.wait(0.5):
            signal.pthread_kill(main, signal.SIGINT)

    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        solve(points, endless)
    over.set()
    for thread in set(threading.enumerate()) - before:
        thread.join()


@pytest.mark.parametrize("count", [1, 64])
def test_a_caller_in_another_thread_can_stop_an_endless_solve(count):
    def stop(done):
        raise InterruptedError

    points = np.tile([0.0, 1, 1e9, 2], (count, 1))
    with pytest.raises(InterruptedError):
        solver()(points, Request(TS, max_steps=2**60), stop)


class Bent(Problem):
    """The area under a line that turns at each of the `knots`."""

    knots: jax.Array

    def initial(self):
        return jnp.ones(1)

    def field(self, t, y):
        return jnp.where(t >= self.knots, t - self.knots, 0.0).sum(keepdims=True)

    def observe(self, t, y):
        return y

    def scale(self):
        return jnp.ones(())

    def fastest_rate(self):
        return jnp.full((), 5.0)

    def bends(self):
        return [self.knots]


def test_a_bend_costs_one_step_and_keeps_its_slope_and_its_bits():
    bent = Solver(lambda x: (Bent(x), x[0] > 0), lambda y: y, 30, slopes=True)
    knots = np.random.default_rng(0).uniform(0.1, 19.9, (11, 30))
    still, moving = (np.hstack([knots, x * np.eye(11, 30)]) for x in (0, 1))
    # A restart would take five steps to regain its length.
    statuses = bent(still, Request(TS, max_steps=50)).statuses
    assert (statuses == Status.OK).all()
    curves = bent(moving, Request(TS)).results[:, :, 0]
    since = np.maximum(TS - knots[..., None], 0)
    close(curves[:, 0], 1 + (since**2).sum(axis=1) / 2, 1e-12)
    close(curves[:, 1], -np.einsum("iit->it", since[:, :11]), 1e-7, atol=1e-8)
    alone = bent(moving, Request(TS), most=1).results[:, :, 0]
    np.testing.assert_array_equal(alone, curves)
