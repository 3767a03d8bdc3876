"""Ageing through the cells of each band, and moves between groups."""

from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.population.bands import Pairs
from ..._ingredients.population.strata import CELLS, Strata
from ..._numerics import safe
from ..._numerics.axes import inner, spread, take
from .contacts import Contacts
from .pair_layout import View

Cells = Float[Array, "cells states"]


def shared(
    flux: Float[Array, "classes states"], people: Cells, strata: Strata
) -> Cells:
    """A flux through contacts, *shared among the cells* of each class by their people.

    In the first band of adults the older weigh more, having had longer to pair.
    """
    if not strata.groups.ages:
        return flux
    place = np.arange(len(people)) % (len(people) // len(strata.groups.names))
    place -= strata.debut * CELLS
    weighted = people * np.where(place // CELLS == 0, place + 0.5, 1.0)[:, None]
    total = spread([weighted], [strata.cells], len(flux))
    return take(safe.ratio(flux, total), strata.cells) * weighted


def people_moves(contacts: Contacts, people: Cells) -> Cells:
    """*Ageing*, and *moves between groups*."""
    strata, demography = contacts.strata, cast(Any, contacts.demography)
    # A group's last cell is its open band, from which nobody ages.
    older = people * strata.ageing[strata.cells, None]
    change = jnp.concatenate([older[-1:], older[:-1]]) - older
    if strata.moves:
        by_group = people.reshape(len(strata.groups.names), -1, people.shape[1])
        moves = take(demography.moves, strata.cells[: by_group.shape[1]])
        moves -= moves.sum(axis=1, keepdims=True) * np.eye(len(by_group))[None]
        moved = inner(jnp.moveaxis(moves, 0, 2)[..., None], by_group[None], 1)
        change += moved.reshape(people.shape)
    return change


def pair_moves(contacts: Contacts, view: View, pairs: Pairs) -> tuple[Pairs, Array]:
    """The *moves between groups* of the member on this side: the pairs that arrive, and
    each row's rate of leaving."""
    demography: Any = contacts.demography
    groups = view.bands.blocks(view.own)[0] // view.bands.bands
    moves = take(take(demography.moves, groups, 1), groups, 2)
    moves = take(moves, view.bands.pairs[:, 0])
    arriving = inner(moves[..., None, None, None], view.bands.blocks(pairs)[:, None], 2)
    return arriving.reshape(pairs.shape), moves.sum(axis=1).ravel()
