"""Units as loggers and people spell them, and their sizes."""

import difflib
import re
import unicodedata

STEEL_MODULUS_MPA = 210_000.0
"""Young's modulus wherever none is given."""

MICROSTRAIN_PER = {"microstrain": 1.0, "millistrain": 1e3, "percent": 1e4, "strain": 1e6}

_MPA_PER_PSI = 4.4482216152605 / 25.4**2
MPA_PER = {
    "MPa": 1.0,
    "Pa": 1e-6,
    "kPa": 1e-3,
    "GPa": 1e3,
    "ksi": 1000 * _MPA_PER_PSI,
    "psi": _MPA_PER_PSI,
    "tsi": 2240 * _MPA_PER_PSI,  # long tons per square inch, as in older British work
    "kgf/mm2": 9.80665,
    "kgf/cm2": 0.0980665,
    "kN/cm2": 10.0,
}

# Other spellings, in the form that `_plain` leaves them.
_SPELLINGS = {
    "microstrain": "um/m ue ueps uepsilon ustrain ustrains ustr ust microstrains microe "
    "microeps microepsilon microm/m uin/in microin/in um/meter microdef ppm 微应变 微應變 мкм/м",
    "millistrain": "mm/m mstrain millistrains ‰",
    "percent": "% %strain strain% percentstrain",
    "strain": "m/m mm/mm in/in strains e eps epsilon",
    "MPa": "n/mm2 mn/m2 nmm2 megapascal megapascals мпа",
    "Pa": "n/m2 pascal pascals",
    "kPa": "kn/m2",
    "GPa": "kn/mm2",
    "ksi": "kip/in2 kips/in2 kpsi",
    "psi": "lbf/in2 lb/in2",
    "tsi": "tonf/in2 ton/in2 tons/in2",
    "kgf/mm2": "kg/mm2 kp/mm2",
    "kgf/cm2": "kg/cm2 kp/cm2",
    "kN/cm2": "",
    "mV/V": "mvperv mvv",
    "V/V": "",
    "degC": "c celsius degreec degreesc degcelsius degreescelsius",
    "degF": "f fahrenheit degreef degreesf",
}


def _plain(text: str) -> str:
    """Lower case, with no brackets, spaces or Greek, and with mis-decoded UTF-8 put right."""
    text = text.replace("Â", "").replace("Î¼", "u").replace("Îµ", "e").replace("º", "°")
    text = unicodedata.normalize("NFKC", text).casefold()
    # Only the Greek letter tells mε from a µε that has lost its Symbol font.
    text = re.sub(r"(?<![^\W\d])m[εɛ]", "millistrain", text)
    text = text.replace("μ", "u").replace("ε", "e").replace("ɛ", "e").replace("\\", "/")
    return re.sub(r"""[\s()\[\]{}"'^_*·-]""", "", text.replace("°", "deg"))


_CANONICAL = {
    spelling: unit
    for unit, spellings in _SPELLINGS.items()
    for spelling in (_plain(unit), *spellings.split())
}


_POWER_OF_TEN = re.compile(
    r"[x×*]? ?(1(\.0)?e|10 ?\^?\(?|e)[-−]0?(?P<digit>\d)\)? ?(?P<rest>\D*)", re.IGNORECASE
)
_STRAIN_BY_POWER = {"6": "microstrain", "3": "millistrain", "2": "percent"}


def _power_of_ten(text: str) -> re.Match[str] | None:
    """A unit such as `x10^-6` or `1e-6 m/m`."""
    return _POWER_OF_TEN.fullmatch(unicodedata.normalize("NFKC", text).strip("()[]{} "))


def known_unit(text: str) -> str | None:
    """The canonical name of a unit, or None if it is not one that Spanlife converts."""
    if power := _power_of_ten(text):
        if not power["rest"] or _CANONICAL.get(_plain(power["rest"])) == "strain":
            return _STRAIN_BY_POWER.get(power["digit"])
        return None
    return _CANONICAL.get(_plain(text))


def is_bare_ratio(text: str) -> bool:
    """Whether a unit such as % or ppm is a strain only if its column is one."""
    power = _power_of_ten(text)
    return _plain(text) in ("%", "percent", "ppm") or bool(power and not power["rest"])


def canonical_unit(text: str) -> str:
    """The canonical name of a unit: `canonical_unit("[µm/m]")` is "microstrain"."""
    if unit := known_unit(text):
        return unit
    close = difflib.get_close_matches(_plain(text), _CANONICAL, n=1)
    hint = f" Did you mean {_CANONICAL[close[0]]!r}?" if close else ""
    raise ValueError(f"Unknown unit {text!r}.{hint} Known units: {', '.join(_SPELLINGS)}.")


def mpa_per_unit(unit: str, modulus_mpa: float) -> float:
    if not 1000 <= modulus_mpa <= 2e6:
        raise ValueError(f"--modulus is in MPa (steel: 210000), not {modulus_mpa:g}")
    if (name := canonical_unit(unit)) in MICROSTRAIN_PER:
        return MICROSTRAIN_PER[name] * modulus_mpa * 1e-6
    if name not in MPA_PER:
        raise ValueError(f"{unit!r} is not a unit of stress or strain")
    return MPA_PER[name]
