import numpy as np
import pytest
from helpers import close, hiv, si, sir

import jaxepi as je


@pytest.mark.parametrize(("by", "size"), [("link", 2), ("site", 3), ("individual", 4)])
def test_every_matrix_has_r0(by, size):
    for model in (sir(n=4), sir(n=4, mu=0.0), sir(n=4, mu=0.6, gamma=0.0)):
        matrix = np.asarray(je.next_generation_matrix(model, by))
        assert matrix.shape == (size, size)
        assert (matrix >= 0).all()
        close(np.linalg.eigvals(matrix).real.max(), je.r0(model), rtol=1e-10)


def test_bounds_match_the_reference():
    for gamma, expected in [
        (0.0, [1.4327591716282548, 1.4359019830263062]),
        (0.02, [1.36240340031869, 1.3656942232593579]),
    ]:
        close(je.r0_bounds(sir(2, 1.3, 0.7, 0.4, 1.9, gamma)), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "by", "message"),
    [
        (hiv(), "link", "SI and SIR"),
        (si(mu=0.0), "link", "infinite"),
        (si(), "sites", "Did you mean 'site'"),
        (je.XSystem(je.StaticNetwork(3), je.SI(1.0)), "link", "on a Network"),
    ],
)
def test_mistakes_are_named(model, by, message):
    with pytest.raises(ValueError, match=message):
        je.next_generation_matrix(model, by)
