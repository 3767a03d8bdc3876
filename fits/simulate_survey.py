"""Print survey.csv: binomial samples from an epidemic with known parameters."""

import jax
import numpy as np

import jaxepi as je

jax.config.update("jax_enable_x64", True)
model = je.PSystem(je.Network(n=2, rho=2.0, sigma=0.5, mu=0.025), je.SI(beta=0.25))
years, tested = np.arange(2, 31, 2), 500
prevalence = je.solve(model, years, 0.01, start=0).prevalence
positive = np.random.default_rng(0).binomial(tested, prevalence)
print("time,positive,tested")
for year, count in zip(years, positive, strict=True):
    print(f"{year},{count},{tested}")
