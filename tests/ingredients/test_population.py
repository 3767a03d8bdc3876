import numpy as np
import pytest
import structured
import tiny
from helpers import close
from hypothesis import given
from hypothesis import strategies as st
from tiny import SEXES, partnership, population

import jaxepi as je

GROUPS = ["women low", "women high", "men low", "men high"]
SLOW = pytest.mark.release


def ends_of(people, kind):
    found, shares = people.statistics().sel(kind=kind), np.array(people.groups.entries)
    return (shares / shares.sum() * found.degree.values)[:, None] * found.mixing.values


@pytest.mark.parametrize(
    "case",
    [
        "hiv",
        "prep",
        "couples",
        *(pytest.param(x, marks=SLOW) for x in ("scheduled", "two_sexes", "chlamydia")),
        *(pytest.param(x, marks=SLOW) for x in ("listed", "dependent")),
    ],
)
def test_statistics_match_the_reference(case):
    people, expected = structured.population(case), structured.CASES[case]["network"]
    found = people.statistics()
    assert found.mixing.dims == ("kind", "group", "partner_group")
    for kind, ends in expected["ends"].items():
        close(ends_of(people, kind), ends, atol=1e-9)
        distributions, row = expected["degree_distribution"][kind], found.sel(kind=kind)
        close(
            row.degree,
            [
                np.arange(len(distribution)) @ distribution
                for distribution in distributions
            ],
            atol=1e-9,
        )
        close(
            row.concurrent,
            [sum(distribution[2:]) for distribution in distributions],
            atol=1e-9,
        )
        close(row.new_partners, row.degree / people.partnerships[kind].duration, 1e-12)


def test_statistics_keep_the_users_order_and_give_encounters_no_degree():
    found = structured.population("hiv").statistics()
    assert list(found.group) == GROUPS
    assert list(found.kind) == ["steady", "casual", "one-off"]
    once = found.sel(kind="one-off")
    women, men = 0.45 * 0.1 + 0.05 * 8, 0.4 * 0.1 + 0.1 * 4
    factor = np.repeat([men / women, women / men], 2) ** 0.5
    close(once.new_partners, factor * [0.1, 8, 0.1, 4], rtol=1e-12)
    close([once.degree, once.concurrent], 0)


def arrays(low, high, count=4):
    return st.lists(st.floats(low, high), min_size=count, max_size=count).map(np.array)


@pytest.mark.filterwarnings("ignore:In 'across'")
@given(arrays(0.5, 1), arrays(0.2, 1), arrays(0, 1), arrays(0, 1, 2), st.floats(0, 0.2))
def test_balanced_figures_come_back(sizes, across, within, assortativity, mu):
    def kind(degrees, **options):
        degree = dict(zip(GROUPS, degrees, strict=True))
        return je.Partnership(duration=2.0, degree=degree, capacity=4, **options)

    kinds = {
        "across": kind(across, between=SEXES, assortativity=assortativity[0]),
        "within": kind(within, assortativity=assortativity[1]),
    }
    people = je.Population(dict(zip(GROUPS, sizes, strict=True)), kinds, mu)
    women, men = (sizes * across).reshape(2, 2).sum(axis=1)
    factor = np.repeat([men / women, women / men], 2) ** 0.5
    found = people.statistics()
    close(found.degree, [factor * across, within], rtol=1e-12, atol=1e-14)
    assert ((found.concurrent >= 0) & (found.concurrent <= found.degree / 2)).all()
    for name in kinds:
        ends = ends_of(people, name)
        close(ends, ends.T, atol=1e-14)
        assert (ends >= -1e-15).all()
    close(ends_of(people, "across")[:2, :2], 0)


def test_the_selector_with_most_words_wins_and_nobody_else_has_partners():
    degree = {"women": 0.3, "high women": 0.6, "men high": 0.2}
    kinds = {"any": je.Partnership(duration=1, degree=degree, assortativity=1)}
    found = je.Population(dict.fromkeys(GROUPS, 1), kinds).statistics().sel(kind="any")
    close(found.degree, [0.3, 0.6, 0, 0.2], rtol=1e-12)
    close(found.mixing, np.diag([1, 1, 0, 1]), atol=1e-12)


def test_a_group_on_neither_side_has_no_such_partners():
    groups = {"women": 1, "men": 1, "children": 1}
    found = je.Population(groups, {"steady": partnership()}).statistics()
    close(found.degree, [[0.7, 0.7, 0]], rtol=1e-12)


def test_sides_that_differ_more_than_twofold_draw_a_warning():
    with pytest.warns(UserWarning, match="'long term', 'men' report 3 times") as seen:
        population(partnership(degree=0.2), groups={"young women": 1, "young men": 3})
    assert seen[0].filename == tiny.__file__


def test_parameters_are_named_by_path():
    found = je.parameters(structured.model("scheduled"))
    expected = {
        "mu": 1 / 35,
        "groups.men high": 0.1,
        "casual.duration": 0.75,
        "casual.degree.high": 1.1,
        "casual.capacity.high": 3,
        "casual.activity.final": 0.5,
        "steady.acts": 1,
        "one-off.assortativity": 0,
        "one-off.rate.women high": 8,
        "beta.women": 0.3,
        "infectiousness.acute": 10,
        "mortality.late": 0.6,
        "treatment.rate.men.final": 0.3,
    }
    assert {name: found[name] for name in expected} == expected


def test_replace_checks_the_whole_model():
    changed = je.replace(tiny.model(), {"long term.degree": 0.5})
    assert changed.network.partnerships["long term"].degree == 0.5
    with pytest.raises(ValueError, match="long term.degree .* below the capacity"):
        je.replace(tiny.model(), {"long term.degree": 1.5})
    with pytest.raises(ValueError, match="long term.duration"):
        je.replace(tiny.model(), {"long term.durration": 1.5})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"degree": {"old": 0.5}}, "'old' in long term.degree picks nobody.*young men"),
        ({"capacity": {"old": 2}}, "'old' in long term.capacity picks nobody"),
        ({"between": ("women", "boys")}, "'boys' in long term.between picks nobody"),
        (
            {"degree": {"young": 0.5, "men": 0.6}},
            "'young' and 'men' in long term.degree tie for the group 'young men'. Add",
        ),
        ({"degree": 1.2}, "long term.degree .* 'young women'.* raise long term.capac"),
        ({"duration": 17}, r"long term.duration is 17, .* 16.67.* lower mu"),
        ({"between": ("young", "men")}, "long term.between overlap.*'young men'"),
        ({"degree": {"men": 0.5}}, "One side of long term.between is empty.* Give"),
        ({"between": "women"}, "between must be two selectors"),
        ({"degree": -0.1}, "degree must"),
        ({"duration": 0}, "duration must"),
        ({"duration": je.Piecewise([1], [1, 2])}, "duration"),
        ({"capacity": 1.5}, "capacity must"),
        ({"capacity": 0}, "capacity must"),
        ({"assortativity": 1.1}, "assortativity must"),
        ({"acts": np.nan}, "acts must"),
    ],
)
def test_a_bad_partnership_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        population(partnership(**changes))


def test_a_degree_exactly_at_the_capacity_is_refused():
    with pytest.raises(ValueError, match="must be below the capacity, 1"):
        population(partnership(degree=1), groups={"young women": 1, "young men": 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": {}}, "groups is empty"),
        ({"groups": {"women": 1, "men": 0}}, "groups.men must"),
        ({"groups": ["women", "men"]}, "groups must"),
        ({"groups": {"women": 1, "men 1.5": 1}}, "'men 1.5' needs another name"),
        ({"groups": {"young men": 1, "men young": 1}}, "same words.* Rename"),
        ({"partnerships": {}}, "partnerships is empty"),
        ({"partnerships": [partnership()]}, "partnerships must map names"),
        ({"partnerships": {"steady": 0.5}}, "'steady' in partnerships must be a Part"),
        ({"partnerships": {"a/b": partnership()}}, "no dot or slash"),
        ({"partnerships": {"mu": partnership()}}, "cannot be named 'mu'"),
        ({"mu": -1}, "mu must"),
    ],
)
def test_a_bad_population_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        population(**changes)


def test_lists_of_degrees_that_differ_only_in_length_have_their_own_capacities():
    for shares in ([0.5, 0.3, 0.2], [0.5, 0.3, 0.1, 0.1]):
        kind = je.Partnership(duration=2, degree=shares)
        people = je.Population({"all": 1}, {"any": kind})
        assert people._strata().capacity.item() == len(shares) - 1
