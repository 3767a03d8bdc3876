"""The configuration network."""

from collections.abc import Mapping

from jaxtyping import Array, ArrayLike, Float

from ..fields import Component, guarded, parameter
from .degrees import Degrees, as_degrees


class StaticNetwork(Component):
    """Partnerships that are made at random, once, in a closed population.

    Args:
        degrees: Everyone's number of partners, or `{degree: probability}`.
    """

    degrees: Degrees = parameter(None, as_degrees)

    def __init__(self, degrees: int | Mapping[int, ArrayLike]) -> None:
        self._set(degrees=degrees)

    @guarded
    def degree_distribution(self) -> Float[Array, " most+1"]:
        """The probabilities of having 0, 1, ... partners, up to the highest degree."""
        return self.degrees.distribution()

    @guarded
    def concurrency(self) -> Array:
        """The mean number of a partner's other partners."""
        return self.degrees.excess
