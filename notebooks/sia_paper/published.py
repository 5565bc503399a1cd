"""What Tominec & Ahlkrona (2024, arXiv:2403.06811) state. None of this is computed here."""

DOMAIN_LENGTHS = {"slab": 80e3, "ice cap": 1500e3, "Greenland": 989e3}
ERROR_MESHES = {"slab": 320, "ice cap": 400, "Greenland": 400}

MODELS = ("SIA", "W-SIA", "W-SIA-FSSA", "W-SIAStokes", "W-SIAStokes-FSSA")

# Years for which the energy must not grow. The paper gives them for the slab only.
SLAB_HORIZONS = dict(zip(MODELS, (5.0, 12.0, 100.0, 12.0, 100.0), strict=True))

# The steps of each error study, in years. Each list starts at the quoted largest stable step.
STEPS = {
    "slab": {
        "SIA": (0.008, 0.007, 0.006, 0.005),
        "W-SIA": (0.04, 0.03, 0.02, 0.01),
        "W-SIA-FSSA": (12, 6, 3, 1.5, 0.75, 0.4),
        "W-SIAStokes": (1.8, 0.9, 0.45, 0.2),
        "W-SIAStokes-FSSA": (6, 3, 1.5, 0.75),
    },
    "ice cap": {
        "SIA": (0.16, 0.1, 0.08, 0.04),
        "W-SIA": (1, 0.8, 0.4, 0.2),
        "W-SIA-FSSA": (50, 25, 12.5, 6, 1),
        "W-SIAStokes": (1.6, 0.8, 0.4, 0.2),
        "W-SIAStokes-FSSA": (50, 25, 12.5, 6, 1),
    },
    "Greenland": {
        "W-SIA": (0.76, 0.6, 0.5, 0.4),
        "W-SIA-FSSA": (5, 2.5, 1, 0.5, 0.4),
        "W-SIAStokes": (1.37, 0.9, 0.65, 0.4),
        "W-SIAStokes-FSSA": (249, 125, 60, 30, 10, 1, 0.5),
        "W-SIA-FSSA-UV": (800, 400, 200, 100, 50, 25, 12.5),
        "W-SIAStokes-FSSA-UV": (800, 400, 200, 100, 50, 25, 12.5),
    },
}

# The steps of the ice cap's long runs, in years. They are its largest stable ones at nx = 1000.
LONG_STEPS = {"W-SIA-FSSA": (7.5,), "W-SIAStokes-FSSA": (58.2,)}

# The largest stable step in years, by case, model and nx.
LIMITS = {
    (case, model, ERROR_MESHES[case]): float(steps[0])
    for case, lists in STEPS.items()
    for model, steps in lists.items()
} | {("ice cap", model, 1000): step for model, (step,) in LONG_STEPS.items()}

# The ice cap's 50 years are half of the error study's length, so the limits are at least that.
LOWER_BOUNDS = {("ice cap", "W-SIA-FSSA", 400), ("ice cap", "W-SIAStokes-FSSA", 400)}

# The p of dt ~ dx^p. The text gives two for W-SIAStokes-FSSA on Greenland; we take the second to
# mean W-SIAStokes. Those of W-Stokes come from the cost table, which names no case.
EXPONENTS: dict[str, dict[str, float]] = {
    "slab": {
        **{"SIA": 2, "W-SIA": 2, "W-SIAStokes": 0, "W-SIAStokes-FSSA": 1},
        **{"W-Stokes": 0, "W-Stokes-FSSA": 1},
    },
    "ice cap": {"SIA": 2, "W-SIA": 2, "W-SIAStokes": 1, "W-SIAStokes-FSSA": 1},
    "Greenland": {
        **{"W-SIA": 2, "W-SIAStokes": 0.5, "W-SIAStokes-FSSA": 1},
        **{"W-SIA-UV": 2, "W-SIAStokes-UV": 0.5, "W-SIA-FSSA-UV": 0, "W-SIAStokes-FSSA-UV": 0},
    },
}

# The first cost table, for m horizontal nodes in d dimensions.
COSTS = {
    "W-Stokes": "C_S · m^(1 + γ/(d−1) + α)",
    "W-Stokes-FSSA": "C_S · m^(1 + γ/(d−1) + α)",
    "W-SIAStokes": "C_S / N_iter · m^(1 + γ/(d−1) + α)",
    "W-SIAStokes-FSSA": "C_S / N_iter · m^(1 + γ/(d−1) + α)",
    "W-SIA": "(d+1)^(−α) C_S / N_iter · m^(1 + γ/(d−1) + α)",
    "W-SIA-FSSA": "C_S / N_iter · m^(1 + γ/(d−1) + α)",
    "SIA": "C_SIA · m^(1 + γ/(d−1))",
}

# The worst-case exponents of the second cost table.
COST_GAMMAS = {
    **{"W-Stokes": 1, "W-Stokes-FSSA": 1, "W-SIAStokes": 1, "W-SIAStokes-FSSA": 1},
    **{"W-SIA": 2, "W-SIA-FSSA": 1, "SIA": 2},
}
MULTIGRID_ALPHA = 0.05  # in its cost model, for a solver of nearly linear cost


def stated_limit(case: str, model: str, nx: int) -> float | None:
    """The limit in years, if the paper gives more than a lower bound for it."""
    if (case, model, nx) == ("ice cap", "W-SIAStokes-FSSA", 400):
        return 100 * LIMITS[case, "W-SIAStokes", nx]  # the text's "approximately 100 times"
    return None if (case, model, nx) in LOWER_BOUNDS else LIMITS.get((case, model, nx))


def quotes(case: str, model: str, dt: float) -> bool:
    """Whether the paper runs this model at this step."""
    limits = [step for key, step in LIMITS.items() if key[:2] == (case, model)]
    return dt in (*limits, *STEPS.get(case, {}).get(model, ()))
