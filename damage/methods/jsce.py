"""The material factor that JSCE's checks of concrete, bars and stirrups share."""

# The only one that Kakuta, Okamura and Kohno print. It is concrete's.
GAMMA_M = 1.5


def factor_note(strength_mpa: float, gamma_m: float) -> str:
    """Says which factor a result used, and the design strength of equation 5."""
    return (
        f"The utilisation and the life use a material factor γm of {gamma_m:g}, which leaves a "
        f"design strength of {strength_mpa / gamma_m:.4g} MPa. The paper prints only that of "
        f"concrete, {GAMMA_M:g}."
    )
