"""Miller and Slim's discrete equations as printed, in NumPy: a peer and a check."""

import numpy as np


def edge_based(degrees, tau, eta, mu, seed, steps):
    """The prevalence at steps 0 to `steps`. `theta[t, a]` is kept for ages a <= t."""
    ks, ps = np.array(list(degrees)), np.array(list(degrees.values()))
    ending = 1 - (1 - mu) * (1 - eta)
    established = (1 - mu) * ending / ((1 - mu) * ending + mu)
    surviving, lasting = (x ** np.arange(steps + 2) for x in (1 - mu, 1 - ending))
    theta, prevalence = np.ones((steps + 2, steps + 2)), []
    for t in range(steps + 1):
        now = theta[t, : t + 1]
        spared = np.append(np.ones(t), 1 - seed)
        s = spared * (now[:, None] ** ks @ ps)
        g = spared * (now[:, None] ** np.maximum(ks - 1, 0) @ (ks * ps)) / (ks @ ps)
        prevalence.append(1 - mu * surviving[:t] @ s[:t] - surviving[t] * s[t])
        phi = np.zeros(t + 1)
        phi[t] = lasting[t] * g[t]
        for edge in range(t):
            span = t - edge
            formed = theta[span, 1 : span + 1]
            older = formed * g[edge + 1 :] * surviving[:span]
            chi = (1 - established) * g[edge]
            chi += established * (mu * older[:-1].sum() + older[-1])
            phi[edge] += lasting[edge] * chi
            phi[edge + 1 :] += ending * lasting[edge] * chi * formed
        theta[t + 1, 1 : t + 2] = now - tau * (now - phi)
    return np.array(prevalence)
