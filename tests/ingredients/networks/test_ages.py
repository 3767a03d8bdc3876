from decimal import Decimal, localcontext

import jax
import numpy as np
import pytest
from helpers import close
from scipy import integrate

import jaxepi as je

NETWORK = je.Network(2, 1.3, 0.7, 0.4)


def printed_correlation(n, rho, mu):
    """Leung, Kretzschmar and Diekmann (2017), section 5.3.3.3, in sixty digits."""
    with localcontext(prec=60):
        r, m = Decimal(rho), Decimal(mu)
        x = ((1 + 2 * m) * (4 * r + 1 + 2 * m)).sqrt()
        a = 4 * m**2 + 2 * r**2 + m * (8 * r - 2 * x + 4) - 2 * r * (x - 2) - x + 1
        a *= m**2 * (n - 1) * (2 * m + 3 * x + 3)
        b = -4 * m**3 * (n + 1) + 2 * m**2 * (n * (x - 3 * r - 2) - 9 * r + x - 3)
        b += m * (n * (r * (x - 3) + x - 1) - 23 * r + 7 * r * x + 2 * x - 2)
        b += 6 * r * (x - 1)
        return float(a / (2 * (x - 2 * m - 1) * (2 * m + x + 2) * b))


@pytest.mark.parametrize("n", [2, 3, 30, 3000])
@pytest.mark.parametrize("mu", [1e-8, 0.05, 1.0])
def test_degree_correlation(n, mu):
    found = je.Network(n, 10.0, 1.0, mu).degree_correlation()
    close(found, printed_correlation(n, 10.0, mu), rtol=1e-10)


def test_limits_of_the_degree_correlation():
    close(je.Network(10**15, 1e14, 1.0, 1.0).degree_correlation(), 0.25, atol=1e-5)
    assert je.Network(3, 2.0, 0.5).degree_correlation() == 0
    with pytest.raises(ValueError, match="n = 1"):
        je.Network(1, 2.0, 0.5, 0.1).degree_correlation()


def test_joint_degrees():
    expected = [
        [0.37148787551064244, 0.23738668238037855],
        [0.23738668238037855, 0.1537387597286003],
    ]
    close(NETWORK.joint_degree_distribution(), expected, atol=1e-10)
    large = je.Network(30, 10.0, 1.0, 1.0)
    joint = np.asarray(jax.jit(je.Network.joint_degree_distribution)(large))
    k = np.arange(30)
    partner = joint.sum(axis=0)
    close(partner, large.partner_degrees(), atol=1e-10)
    k = k - partner @ k
    close(k @ joint @ k / (partner @ k**2), 0.1196778764353287, atol=1e-9)


def test_age_densities():
    ages = np.linspace(0, 80, 16001)
    free, occupied = (
        np.asarray(density(ages))
        for density in (
            NETWORK.free_site_age_density,
            NETWORK.occupied_site_age_density,
        )
    )
    share = float(NETWORK.free_fraction())
    close(share * free + (1 - share) * occupied, 0.4 * np.exp(-0.4 * ages), atol=1e-12)
    close(integrate.simpson([free, occupied], x=ages), 1, atol=1e-8)
    couples = np.asarray(NETWORK.couple_age_density(ages[400], ages))
    close(integrate.simpson(couples, x=ages), occupied[400], atol=1e-8)
    # Equation (5.14) at the ages 2 and 3.
    met = free[400::-1] * free[600:199:-1] * np.exp(-1.5 * ages[:401])
    expected = 1.3 * share**2 / (1 - share) * integrate.simpson(met, x=ages[:401])
    close(couples[600], expected, atol=1e-9)


def test_the_free_fraction_approaches_its_steady_value():
    ts = np.linspace(0, 5, 11)
    expected = integrate.odeint(
        lambda f, t: 1.5 * (1 - f) - 1.3 * f**2, 1.0, ts, rtol=1e-12, atol=1e-12
    )
    close(NETWORK.free_fraction_after(ts, 1.0), expected[:, 0], atol=1e-9)
