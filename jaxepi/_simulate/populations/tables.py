"""The arrays of a run of a population, and the numbers of their rows and columns.

People and partnerships sit in *buckets* of those who have the same rates, so that
adding, removing and drawing one take a time that does not depend on the population. A
*channel* is one kind of event on one or two buckets.
"""

from typing import Any, NamedTuple

# What a channel does. `ENTER` brings an entrant, `BIRTH` a mother's child, and
# `VERTICAL` a child whom she infects. A rate is multiplied by the channel's `FIRST`
# amount, and from `JOIN` on by its `SECOND` too, over the number of adults.
ENTER, BIRTH, VERTICAL, DEATH, SUCCUMB, TRANSITION, MOVE = range(7)
IMPORT, PART, TRANSMIT, JOIN, MEET = range(7, 12)

# The columns of channels. The other group and state are an infector's; in an entry or a
# birth they are the newcomer's.
ACTION, FIRST, SECOND, KIND, GROUP, STATE, OTHER_GROUP, OTHER_STATE, TARGET = range(9)

# A row of rates holds those of the channels, the chances of notifying, the targets'
# values, the weight and the time. Under migration, each person who is simulated counts
# as the *weight* times as many people as at the start.
WEIGHT, TIME = -2, -1

# The columns of people, whose degrees follow; of partnerships' ends; of items; of
# buckets.
OWN_GROUP, OWN_STATE, FIRST_END, DEGREES = range(4)
OWNER, NEXT, PREVIOUS, END_KIND = range(4)
BUCKET, PLACE = range(2)
START, ROOM = range(2)

# The counters of a world, and why `advance` returned.
LIVING, ADULTS, PAIRS, POOL_USED, EVENTS, NEXT_TO_AGE, LAST_TO_AGE = range(7)
ARRIVED, PAUSED, EXTINCT, OUTBREAK, FULL = range(5)

NONE = -1
INFECTING = (TRANSMIT, MEET, IMPORT, VERTICAL)
BIRTHS = (BIRTH, VERTICAL)
LEAST_ROOM = 8


class Rules(NamedTuple):
    """What is constant in a run. The first buckets hold people by group and state."""

    states: int
    channels: Any
    seekers: Any
    """By kind and group: the bucket of singles, the number of such buckets, and then
    how many buckets further each partner of each kind puts a person."""
    factors: Any
    """By bucket of seekers: each one's free sites or formation weight, and dilution."""
    relative_rates: Any
    """By kind of encounter and bucket of seekers, relative to the group's highest."""
    pair_buckets: int
    """The first of the buckets of all partnerships, by kind."""
    exposed: Any
    """The bucket of a pair by kind, the type at risk and the infector's, or `NONE`."""
    first_free_sites: int
    """The first of the amounts that sum free sites, by kind and group."""
    transitions: Any
    """For each transition, the state to which it takes each state, or `NONE`."""
    notified: Any
    """Likewise for a partner who is notified of it."""
    new_cases: Any
    """By the infector's state, and the group and state at risk: the cumulative shares
    of the states that infection leads to. The last infector stands for imports."""
    targets: Any
    """For each target, marks by type: who is counted, among whom, and who can move."""
    per_person: float
    """The people here for each one that a `Count` is about, at a weight of 1."""
    bands: int
    width: float
    debut: int
    """The first band of adults."""


class World(NamedTuple):
    """What changes. A person is an item for their type and one for each kind; then a
    partnership is an item for its kind and one for its exposure."""

    people: Any
    ends: Any
    items: Any
    buckets: Any
    pool: Any
    """Holds each bucket's items. A bucket that is full moves to twice the room."""
    amounts: Any
    """The size of each bucket, then the sums of free sites, and last 1."""
    vacant_people: Any
    vacant_pairs: Any
    counters: Any
    happened: Any
    """Events so far, by channel. These and the next two are sums of weights."""
    notified: Any
    """By transition and type."""
    time_spent: Any
    """By type."""
    entered: Any
    """When each person did."""
    queue: Any
    """Each person's neighbours in the order of leaving a band. Bands are equally wide,
    so whoever has just entered one is the last."""
