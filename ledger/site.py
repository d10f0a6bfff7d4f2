"""The site's model: the parts of the site file that the ledger and its rules work from."""

import difflib
import json
from collections.abc import Collection
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from spanlife.alerts.settings import AlertSettings, ReceiverSettings, RuleSettings
from spanlife.damage.life_settings import LifeSettings
from spanlife.damage.settings import CurveDefinition, CurveSettings
from spanlife.damage.site_table import Table
from spanlife.damage.sn import Curve
from spanlife.ingest.settings import SourceSettings
from spanlife.monitor.settings import GaugeSettings, StressSettings

Id = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]+$", max_length=100)]


class UnknownError(ValueError):
    """The site or the ledger has nothing by that name."""


class Detail(StressSettings, CurveSettings, LifeSettings, RuleSettings):
    location: str = ""
    """Where on the bridge it is, in the owner's words."""
    consequence: Literal["low", "medium", "high"] = "medium"


class Bridge(SourceSettings, RuleSettings):
    name: str = ""
    gauges: dict[Id, GaugeSettings] = Field(default_factory=dict)
    details: dict[Id, Detail] = Field(default_factory=dict)


class Storage(Table):
    spool_mb: Annotated[float, Field(ge=0)] = 1000.0
    """Room for raw frames that are already counted."""
    commit_interval_s: Annotated[float, Field(ge=0, le=60)] = 0.25
    """The longest that a frame waits for others to share its commit."""


class Site(Table):
    bridges: Annotated[dict[Id, Bridge], Field(min_length=1)]
    curves: dict[Id, CurveDefinition] = Field(default_factory=dict)
    alerts: AlertSettings = AlertSettings()
    receivers: dict[Id, ReceiverSettings] = Field(default_factory=dict)
    storage: Storage = Storage()

    @cached_property
    def custom_curves(self) -> dict[str, Curve]:
        return {name: definition.build(name) for name, definition in self.curves.items()}

    def bridge(self, bridge: str) -> Bridge:
        require_known("bridge", bridge, self.bridges)
        return self.bridges[bridge]

    def bridge_name(self, bridge: str) -> str:
        return self.bridge(bridge).name or bridge

    def counted_part(self) -> str:
        """What the ledger keeps of the site, as JSON. It holds no secret."""
        part = self.model_dump(mode="json", include={"bridges", "curves"}, exclude_unset=True)
        return json.dumps(part, sort_keys=True)

    def with_counted_part(self, text: str) -> "Site":
        stored = Site.model_validate_json(text)
        site = self.model_copy(update={"bridges": stored.bridges, "curves": stored.curves})
        site.__dict__.pop("custom_curves", None)
        return site


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        listed = ", ".join(list(known)[:10]) or "none"
        hint = f"Did you mean {close[0]!r}?" if close else f"Known: {listed}."
        raise UnknownError(f"there is no {kind} {name!r}. {hint}")
