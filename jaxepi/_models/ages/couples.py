"""Thresholds and steady states of the models that keep both partners' ages.

`EdgeBased`, `ContinuousEdgeBased` and `PartnerAgeSystem` share one structure. Over the
nodes of an age mesh, a site of someone susceptible has

- `risk`, the chance that it has brought infection, or 1 - theta;
- `exposed`, the chance that it has not but is joined to someone infectious;
- `seeking`, the rate at which it is paired anew, not having brought infection.

`couples[a, alpha]` is the density of partnerships between sites that were both clean
when they met. A site becomes exposed when it meets someone infectious, or when its
partner is infected through another site.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

from ..._numerics import safe
from ..._numerics.age_mesh import AgeMesh
from ..._numerics.linalg import dot, solve
from ..._numerics.lyapunov import gramian_factors
from ..._numerics.roots import positive_fixed_point, scalar_fixed_point

Vector = Float[Array, " nodes"]
Matrix = Float[Array, "nodes nodes"]
Feedback = Callable[[Vector, Vector, Vector], tuple[Array, Vector]]
"""From `risk`, `exposed` and `seeking`: the chance of meeting someone infectious,
and the rate at which a clean partner of each age is infected through another site."""

MOST_CELLS = 128


class Couples(NamedTuple):
    """The linear parts of a model at constant rates."""

    mesh: AgeMesh
    discrete: bool
    beta: Array
    separation: Array
    """The rate at which a couple ends while both live."""
    recovery: Array
    pairing: Array
    """Couples form at this times the product of two sites' `seeking`."""
    seeking: Vector
    """Before any infection."""
    fastest: Array
    excess: Array
    """The mean number of other sites that a partner has."""

    @property
    def removal(self) -> Array:
        return self.mesh.mu + self.recovery

    @property
    def _in_range(self) -> Array:
        """Whether `kernel` can divide by a generation, which shrinks as 1 / beta."""
        return self.beta * safe.tiny() <= safe.leeway() * self.removal

    def _survival(self) -> tuple[Matrix, Matrix]:
        """How an exposed site is lost, apart from its partner's removal; and what a
        partner's infection adds to it."""
        ageing, mu = self.mesh.matrix(), self.mesh.mu
        identity = jnp.eye(len(ageing))
        if not self.discrete:
            return (self.separation + self.beta) * identity - ageing, identity
        lasting = (1 - mu) * (1 - self.separation) * (identity + ageing)
        return (1 - mu) * identity - (1 - self.beta) * lasting, lasting

    def _factors(self, start: Array) -> Array:
        ageing = self.mesh.matrix()
        identity = jnp.eye(len(ageing))
        if self.discrete:
            matrix = safe.sqrt(1 - self.separation) * (identity + ageing)
        else:
            matrix = ageing - self.separation / 2 * identity
        slowest = self.mesh.mu + self.separation / 2
        return gramian_factors(matrix, slowest, 4 * self.fastest, self.discrete, start)

    def stationary(self) -> Matrix:
        """`couples` before any infection."""
        factors = self._factors(self.seeking)
        return self.pairing * dot(factors.T, factors)

    def kernel(self, meeting: Callable[[Array], Vector]) -> Callable[[Array], Array]:
        """z times the next-generation root of exposed sites, discounted at z - removal.

        `meeting(z) @ exposed`, times beta / z, is the linearised first `Feedback`.
        """
        loss, gain = self._survival()
        weights = self.mesh.weights
        spread = self.excess * dot(gain, self.stationary()) * weights[None]

        def radius(z: Array) -> Array:
            births = jnp.outer(self.seeking, meeting(z)) + z * spread
            matrix = solve(z * jnp.eye(len(loss)) + loss, births)

            def generation(v: Vector, _: None) -> tuple[Vector, Array]:
                v = dot(matrix, v)
                growth = self.mesh.mean(v)
                return safe.divide(v, growth), growth

            growths = jax.lax.scan(generation, jnp.ones_like(weights), length=48)[1]
            return self.beta * growths[-1]

        return radius

    def r0(self, meeting: Callable[[Array], Vector]) -> Array:
        r0 = self.kernel(meeting)(self.removal) / self.removal
        return safe.nan_unless(self._in_range, r0)

    def growth_rate(self, meeting: Callable[[Array], Vector]) -> Array:
        """The discount at which the root is 1, as in `link_kernel.discount_rate`."""
        image, removal = self.kernel(meeting), self.removal
        highest = self.beta * (1 + self.excess) + removal
        change = scalar_fixed_point(image, highest, removal) - removal
        change = safe.nan_unless(self._in_range, change)
        return jnp.log1p(change) if self.discrete else change

    def steady_state(
        self, depletion: Matrix, feedback: Feedback, r0: Array, saturated: Array
    ) -> tuple[Vector, Vector, Vector, Array]:
        """`risk`, `exposed` and `seeking` at the steady state, and if it was found.

        `seeking` falls by `depletion @ risk`. `saturated` is the first `Feedback` if
        everyone were infected at birth. The unknowns are that feedback, and the
        partners' infection by the duration of the partnership, in the basis of
        `_factors`.
        """
        ageing, (loss, gain) = self.mesh.matrix(), self._survival()
        identity = jnp.eye(len(ageing))
        loss += self.removal * identity
        entry = identity + ageing if self.discrete else identity
        accrual = self.beta * solve(-ageing, entry)
        spent, factors = dot(depletion, accrual), self._factors(identity)

        def respond(meeting: Array, infection: Array) -> tuple[Vector, Vector, Vector]:
            def exposing(seeking: Array) -> Array:
                caught = dot(infection, dot(factors, seeking))
                return meeting * seeking + dot(gain, caught)

            def balance(exposed: Vector) -> Vector:
                return dot(loss, exposed) + exposing(dot(spent, exposed))

            caught = jnp.tensordot(infection, factors, 1, precision="highest")
            matrix = loss + dot(meeting * identity + dot(gain, caught), spent)
            # Derivatives go through `balance`, whose cost is that of vectors.
            lu = lu_factor(jax.lax.stop_gradient(matrix))
            exposed = jax.lax.custom_linear_solve(
                balance,
                exposing(self.seeking),
                lambda _, b: lu_solve(lu, b),
                lambda _, b: lu_solve(lu, b, trans=1),
            )
            return dot(accrual, exposed), exposed, self.seeking - dot(spent, exposed)

        def environment(meeting: Array, infection: Array) -> tuple[Array, Array]:
            risk, exposed, seeking = respond(meeting, infection)
            meeting, infected = feedback(risk, exposed, seeking)
            weighted = self.mesh.weights * infected
            return meeting, self.pairing * dot(dot(factors, seeking), weighted)

        endemic = r0 > 1
        meeting = saturated * (1 - 1 / jnp.where(endemic, r0, 2.0))
        _, infection = environment(meeting, jnp.zeros(len(factors)))
        # The coefficients have either sign; adding `meeting` makes them positive.
        lift = 8 * safe.divide(jnp.abs(infection).max(), meeting) + 1e-3
        lift = jax.lax.stop_gradient(lift)

        def pack(meeting: Array, infection: Array) -> Array:
            return jnp.append(meeting, infection + lift * meeting)

        def image(x: Array) -> Array:
            return pack(*environment(x[0], x[1:] - lift * x[0]))

        x, converged = positive_fixed_point(image, pack(meeting, infection), endemic)
        x = jnp.where(endemic, x, 0.0)
        return *respond(x[0], x[1:] - lift * x[0]), converged & self._in_range
