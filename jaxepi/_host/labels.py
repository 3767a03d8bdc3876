"""How quantities are named in figures and tables."""

_LABELS = {
    "n": "Most partners at once, n",
    "beta": "Transmission rate β (per {unit})",
    "gamma": "Recovery rate γ (per {unit})",
    "rho": "Partner-seeking rate ρ (per {unit})",
    "sigma": "Separation rate σ (per {unit})",
    "mu": "Turnover rate μ (per {unit})",
    "tau": "Transmission probability τ (per {unit})",
    "eta": "Partner change η (per {unit})",
    "mean_duration": "Mean partnership duration ({unit})",
    "lifetime_partners": "Mean lifetime partners",
    "initial_prevalence": "Initial prevalence (fraction)",
    "time": "Time ({unit})",
    "r0": "Reproduction number R₀",
    "growth_rate": "Growth rate r (per {unit})",
    "endemic_prevalence": "Endemic prevalence (fraction)",
    "final_size": "Final size (fraction)",
    "extinction_probability": "Extinction probability",
    "susceptible": "Susceptible (fraction)",
    "prevalence": "Prevalence (fraction)",
    "recovered": "Recovered (fraction)",
    "incidence": "Incidence (per person per {unit})",
    "cumulative_incidence": "Cumulative incidence (per person)",
    "population": "Population (relative size)",
}


def label(name: str, time_unit: str) -> str:
    """A quantity in words, with its unit; an unknown name stays as it is."""
    rate, _, part = name.partition(".")
    if rate in _LABELS and part in ("initial", "final"):
        words = label(rate, time_unit)
        return f"{part.capitalize()} {words[0].lower()}{words[1:]}"
    return _LABELS[name].format(unit=time_unit) if name in _LABELS else name


def setting(name: str, value: float) -> str:
    """A parameter's value in a few words, for a title or a legend."""
    if name == "n":
        return f"At most {value:g} partner{'s' * (value != 1)}"
    return f"{label(name, '').partition(' (')[0]} = {value:.4g}"
