"""The site file's keys for curves: `[curves.NAME]`, and the curve and factors of a detail."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spanlife.core.settings import Positive, Table
from spanlife.damage import catalogue
from spanlife.damage.absolute import DeadLoadCurve
from spanlife.damage.shapes import build_curve
from spanlife.damage.sn import Curve

AtLeastOne = Annotated[float, Field(ge=1)]
Joint = Literal[
    "welded", "riveted", "bolted", "plain", "bar", "tendon", "cable", "concrete", "aluminium"
]
StressBasis = Literal["nominal", "net", "hot-spot"]
_SHEAR_CURVES = re.compile(r"shear|^bs.*:S\d?$")


class CurveDefinition(Table):
    """An owner's own curve: a point on the first slope, then a knee before each further slope."""

    strength_mpa: Annotated[float, Field(gt=0, le=1e4)]
    """The stress range at one point on the first slope."""
    at_cycles: AtLeastOne = 2e6
    """The cycles to failure at that point."""
    slopes: tuple[Annotated[float, Field(ge=1, le=30)], ...] = Field((3.0,), min_length=1)
    """The exponent m of each straight part, from high ranges to low."""
    knee_cycles: tuple[AtLeastOne, ...] = ()
    """Where the slope changes: one knee between each two slopes."""
    cutoff_cycles: AtLeastOne | None = None
    """The cut-off, in cycles. Smaller ranges do no damage."""
    cutoff_mpa: Positive | None = None
    """The cut-off as a range, in place of `cutoff_cycles`."""
    limit_cycles: AtLeastOne | None = None
    """The constant-amplitude limit, in cycles."""
    limit_mpa: Positive | None = None
    """That limit as a range, in place of `limit_cycles`."""
    sd_log_n: Annotated[float, Field(gt=0, le=1)] = 0.2
    """The scatter of the tests: the standard deviation of log N."""
    deviations_below_mean: Annotated[float, Field(ge=0, le=6)] = 2.0
    """How many standard deviations the curve lies below the tests' mean."""
    calibrated_mpa: tuple[Positive, Positive] | None = None
    """The ranges that were tested, as `[smallest, largest]`. Ranges outside are flagged."""
    joints: tuple[Joint, ...] = ()
    """The joints that it fits. A detail with another `joint` is flagged."""
    stress_bases: tuple[StressBasis, ...] = ()
    """The kinds of stress that it fits. A detail with another `stress_basis` is flagged."""
    source: str = "the site file"
    """Where it comes from."""
    notes: tuple[str, ...] = ()
    """Warnings to show with its results."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.knee_cycles) != len(self.slopes) - 1:
            raise ValueError("knee_cycles needs one value between each two slopes")
        if any(upper == lower for upper, lower in pairwise(self.slopes)):
            raise ValueError("neighbouring slopes are equal: leave out that knee")
        ends = [*self.knee_cycles, *([self.cutoff_cycles] if self.cutoff_cycles else [])]
        if any(earlier >= later for earlier, later in pairwise(ends)):
            raise ValueError("knee_cycles must rise, and cutoff_cycles must come after them")
        if ends and self.at_cycles > ends[0]:
            raise ValueError("at_cycles must lie on the first slope, before any knee or cut-off")
        if self.cutoff_mpa and self.cutoff_mpa > self.strength_mpa:
            raise ValueError("cutoff_mpa must not be above strength_mpa")
        if (self.cutoff_cycles and self.cutoff_mpa) or (self.limit_cycles and self.limit_mpa):
            raise ValueError("give a cut-off or a limit in cycles or in MPa, not both")
        if self.calibrated_mpa and self.calibrated_mpa[0] >= self.calibrated_mpa[1]:
            raise ValueError("calibrated_mpa is [smallest, largest]")
        return self

    def build(self, name: str) -> Curve:
        return build_curve(name, self.model_dump(exclude_none=True))


class CurveSettings(Table):
    """A detail's curve and the factors on it."""

    curve: str
    """The S-N curve: a name from `spanlife curves`, such as `"en1993:71"`, or one of your own."""
    gamma_mf: AtLeastOne = 1.0
    """The partial factor on strength. The whole curve, with its knees and cut-off, is divided by
    it. `spanlife curves NAME` shows the code's values."""
    gamma_ff: AtLeastOne = 1.0
    """The partial factor on ranges. The whole curve is divided by it too."""
    thickness_mm: Positive | None = None
    """Applies the curve's thickness correction. For `en1993`, give it only where the detail's table
    in the code asks for one."""
    thickness_exponent: Annotated[float, Field(ge=0, le=1)] | None = None
    """Replaces the exponent of the thickness correction. Default: the curve's."""
    net_section_factor: AtLeastOne = 1.0
    """Gross area over net area."""
    corrosion_factor: AtLeastOne = 1.0
    """Sound strength over corroded strength: 1.25 if a fifth is lost."""
    joint: Joint | None = None
    """What kind of detail it is. A curve that does not fit is flagged."""
    stress_basis: StressBasis | None = None
    """What kind of stress is measured. A curve that does not fit is flagged."""
    stress_relieved: bool = False
    """With `dead_load_mpa`, only 60 % of compression counts, in live damage too. Not for bars,
    tendons, cables, concrete or shear."""
    dead_load_mpa: float | None = None
    """Stress at the detail with no traffic, tension positive. Curves and methods that need absolute
    stress refuse to run without it."""
    yield_mpa: Positive | None = None
    """Warns of ranges past the curve's end: yield, or 1.5 times yield for `en1993`. `life` and
    comparisons ask for it if a range would pass that end in mild steel. For a bar, it sets the
    curve of the `veritas-bar` row."""
    tensile_strength_mpa: Positive | None = None
    """A tendon's strength, for the ACI tendon limit in a comparison."""
    uic71_range_mpa: Positive | None = None
    """The range at the detail under load model 71 with its dynamic factor, for λT in a
    comparison."""
    ultimate_safety_factor: Positive | None = None
    """Median strength over median extreme load, for Freudenthal's probability of
    failure in a comparison."""
    miner_limit: Positive = 1.0
    """The damage at which life ends. It leaves the curve as it is. IIW advises 0.5. Left out, it is
    0.2 for `veritas-concrete` and its shear curve."""

    @model_validator(mode="before")
    @classmethod
    def _submerged_limit(cls, given: Any) -> Any:
        """Veritas's limit is part of the method, where IIW's is advice."""
        if isinstance(given, dict) and "veritas-concrete" in str(given.get("curve")).lower():
            return {"miner_limit": catalogue.curve("veritas-concrete:30").miner_limit, **given}
        return given

    def plain_curve(self, custom: Mapping[str, Curve] | None = None) -> Curve:
        """The curve for measured ranges, with every factor but the partial ones.

        Where damage depends on absolute stress, it is drawn for the dead load.
        """
        curve = catalogue.curve(self.curve, custom)
        if curve.needs_minimum and self.dead_load_mpa is None:
            raise ValueError(
                f"{curve.name} depends on the minimum stress, which a gauge does not see: "
                "give dead_load_mpa"
            )
        is_relieved = self.stress_relieved and not self.why_full_ranges(curve)
        if self.dead_load_mpa is not None and (curve.needs_minimum or is_relieved):
            curve = DeadLoadCurve.of(curve, self.dead_load_mpa, self.net_section_factor)
        return curve.scaled(self.strength_factor(curve))

    def design_curve(self, custom: Mapping[str, Curve] | None = None) -> Curve:
        """The curve for measured ranges, with every factor, γMf and γFf included."""
        return self.plain_curve(custom).scaled(1 / (self.gamma_mf * self.gamma_ff))

    def why_full_ranges(self, curve: Curve) -> str | None:
        """Why the 60 % rule cannot apply, even if the detail is called stress-relieved."""
        joint = self.joint or (*curve.joints, "welded")[0]
        is_metal = joint not in ("bar", "tendon", "cable", "concrete") and not curve.in_compression
        if curve.needs_minimum or not is_metal:
            return "the 60 % rule is for structural metal, on a curve that ignores minimum stress"
        if _SHEAR_CURVES.search(curve.name):
            return "the 60 % rule is for direct stress, and shear has no compressive part"
        return None

    def strength_factor(self, curve: Curve) -> float:
        """What thickness, net section and corrosion leave of a curve's strength."""
        thickness = 1.0
        if self.thickness_mm and curve.thickness_mm and self.thickness_mm > curve.thickness_mm:
            given = self.thickness_exponent
            exponent = curve.thickness_exponent if given is None else given
            thickness = (curve.thickness_mm / self.thickness_mm) ** exponent
        return thickness / (self.net_section_factor * self.corrosion_factor)

    def curve_warnings(self, custom: Mapping[str, Curve] | None = None) -> list[str]:
        """Unconfirmed constants, and ways in which the curve does not fit the detail."""
        curve = catalogue.curve(self.curve, custom)
        warnings = [*curve.notes, *self._misfits(curve)]
        if self.thickness_mm and not curve.thickness_mm:
            warnings.append(f"{curve.name} has no thickness correction: thickness_mm is not used.")
        elif self.thickness_mm and self.thickness_exponent is None and curve.thickness_note:
            warnings.append(curve.thickness_note)
        if self.thickness_exponent is not None and not self.thickness_mm:
            warnings.append("thickness_exponent is not used without thickness_mm.")
        if self.miner_limit > curve.miner_limit:
            warnings.append(
                f"The source of {curve.name} ends life at a damage of {curve.miner_limit:g}, "
                f"but miner_limit is {self.miner_limit:g}."
            )
        return warnings

    def _misfits(self, curve: Curve) -> list[str]:
        misfits = []
        if self.joint and curve.joints and self.joint not in curve.joints:
            misfits.append(
                f"{curve.name} is for {' or '.join(curve.joints)} details, "
                f"and this one is {self.joint}."
            )
        basis = "net" if self.net_section_factor > 1 else self.stress_basis
        if basis and curve.stress_bases and basis not in curve.stress_bases:
            misfits.append(
                f"{curve.name} is for {' or '.join(curve.stress_bases)} stress, "
                f"and this detail's is {basis}."
            )
        elif basis != "net" and (self.joint == "riveted" or curve.stress_bases == ("net",)):
            misfits.append(
                "Rivets are assessed on net-section stress: give net_section_factor, "
                'or stress_basis = "net" if the gauge already reads it.'
            )
        return misfits
