"""Each kind and each prior, with its keys. A test holds them to the constructors."""

from typing import NamedTuple


class Form(NamedTuple):
    """The arguments of one constructor, and the name of the method if it is one."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]
    method: str | None

    @property
    def keys(self) -> tuple[str, ...]:
        return self.needed + self.optional


def _form(needed: str, optional: str = "", method: str | None = None) -> Form:
    return Form(tuple(needed.split()), tuple(optional.split()), method)


_CHAINS = {
    "SI": [_form("beta")],
    "SIR": [_form("beta gamma")],
    "Staged": [_form("beta infectiousness progression", "mortality recovery")],
}
KINDS: dict[str, dict[str, list[Form]]] = {
    "model": {
        "PSystem": [_form("network disease")],
        "PairSystem": [_form("network disease")],
        "XSystem": [_form("network disease")],
        "RenewalSystem": [_form("network disease", "cells")],
        "StaticRenewal": [_form("network infectivity", "steps")],
        "PartnerAgeSystem": [_form("network disease", "cells")],
        "EdgeBased": [_form("degrees tau eta mu", "cells")],
        "ContinuousEdgeBased": [_form("degrees beta eta mu", "cells")],
        "Branching": [_form("network disease", "naive")],
    },
    "network": {
        "Network": [
            _form("n rho sigma", "mu"),
            _form("n mean_duration lifetime_partners mu", method="from_statistics"),
        ],
        "StaticNetwork": [_form("degrees")],
        "PartneredNetwork": [_form("n rho sigma mu")],
        "UnboundedNetwork": [_form("rho sigma mu")],
        "Population": [_form("groups partnerships", "mu")],
    },
    "partnership": {
        "Partnership": [
            _form(
                "duration degree",
                "capacity between assortativity acts activity concurrent if_partnered "
                "dilution",
            )
        ],
        "Encounters": [
            _form("rate", "between assortativity acts activity if_partnered")
        ],
    },
    "transition": {"Transition": [_form("source target rate", "notify")]},
    "disease": {
        **_CHAINS,
        "Disease": [
            _form(
                "beta states infection infectiousness",
                "susceptibility mortality transitions",
            )
        ],
    },
    "infectivity": {
        **_CHAINS,
        "FixedPeriod": [_form("beta duration")],
        "GammaPeriod": [_form("beta duration shape")],
    },
    "measure": {
        "Share": [_form("", "states among group")],
        "Rate": [_form("", "event among group via source source_group")],
        "Total": [_form("", "event group via source source_group")],
    },
    "schedule": {
        "Logistic": [_form("initial final midpoint width")],
        "Piecewise": [_form("times values")],
    },
}
PRIORS = {
    "Beta": _form("concentration1 concentration0"),
    "Cauchy": _form("", "loc scale"),
    "Exponential": _form("", "rate"),
    "Gamma": _form("concentration", "rate"),
    "HalfCauchy": _form("", "scale"),
    "HalfNormal": _form("", "scale"),
    "InverseGamma": _form("concentration", "rate"),
    "Laplace": _form("", "loc scale"),
    "LogNormal": _form("", "loc scale"),
    "LogUniform": _form("low high"),
    "Normal": _form("", "loc scale"),
    "StudentT": _form("df", "loc scale"),
    "TruncatedNormal": _form("", "loc scale low high"),
    "Uniform": _form("", "low high"),
    "Weibull": _form("scale concentration"),
}
