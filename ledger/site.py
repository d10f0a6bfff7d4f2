"""The site's model: the parts of the site file that the ledger and its rules work from."""

import json
import math
import os
import re
from collections.abc import Iterable
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, StringConstraints, field_validator, model_validator

from spanlife.alerts.settings import AlertSettings, ReceiverSettings, Rules, RuleSettings, resolve
from spanlife.core.errors import require_known
from spanlife.core.settings import Table
from spanlife.core.statistics import caution, loggers_suffix
from spanlife.core.times import SECOND_NS
from spanlife.damage.life_settings import InspectionInterval, LifeSettings
from spanlife.damage.settings import CurveDefinition, CurveSettings
from spanlife.damage.sn import Curve
from spanlife.ingest.settings import SourceSettings
from spanlife.ledger.portfolio import BridgeAsset, DetailAsset, MapSettings, Owner
from spanlife.loads.settings import Line, PastVehicle, WeighingSettings
from spanlife.monitor.settings import TEMPERATURE_UNITS, GaugeSettings, StressSettings

Id = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]+$", max_length=100)]


class Detail(StressSettings, CurveSettings, LifeSettings, RuleSettings, DetailAsset):
    location: str = ""
    """Where on the bridge it is, in your own words, for alerts and pages."""
    consequence: Literal["low", "medium", "high"] = "medium"
    """Of its failure, for the ranking. There a life counts half if it is high, and
    double if it is low."""
    influence_line: Annotated[tuple[Line, ...], Field(min_length=1)] | None = None
    """A file of lines, a list with one for each lane, or a beam. With no gauge, the detail's stress
    is inferred from it. With a gauge, it is only compared with what is measured."""

    @property
    def is_inferred(self) -> bool:
        return bool(self.influence_line) and (self.gauge, self.gauges, self.rosette) == (None,) * 3


class Bridge(SourceSettings, RuleSettings, BridgeAsset):
    name: str = ""
    """What pages, alerts and reports call it. Default: its id."""
    inspection_interval_years: InspectionInterval | None = None
    """The longest time between inspections, for each detail that gives none of its own."""
    gauges: dict[Id, GaugeSettings] = Field(default_factory=dict)
    """A table for each gauge, under its id."""
    details: dict[Id, Detail] = Field(default_factory=dict)
    """A table for each detail, under its id."""
    weighing: WeighingSettings | None = None
    """Turns on the weighing of its traffic."""
    past_vehicles: tuple[PastVehicle, ...] = ()
    """The traffic before monitoring. It gives the earlier damage of each detail that has an
    influence line and states no other past."""

    @model_validator(mode="after")
    def _weighs_with_its_own_gauges(self) -> Self:
        for gauge in self.weighing.gauges if self.weighing else ():
            try:
                require_known("gauge", gauge, self.gauges)
            except ValueError as error:
                raise ValueError(
                    f"weighing.lines has a column for each gauge, but {error}"
                ) from None
            if self.gauges[gauge].unit in TEMPERATURE_UNITS:
                raise ValueError(f"weighing.lines names the thermometer {gauge!r}")
        return self

    @property
    def gauged_details(self) -> dict[str, Detail]:
        return {name: one for name, one in self.details.items() if not one.is_inferred}

    def statistic_warnings(self, gauges: Iterable[str]) -> list[str]:
        """For each strain gauge whose id, or field on the logger, ends as `SG_Avg(1)` does."""
        fields = {gauge: field for field, gauge in self.rename.items()}
        return [
            f"By its name, each reading of {name!r} is {text}."
            for gauge in gauges
            if self.gauges[gauge].unit not in TEMPERATURE_UNITS
            if (text := caution(loggers_suffix(name := fields.get(gauge, gauge))))
        ]


class Storage(Table):
    spool_mb: Annotated[float, Field(ge=0)] = 1000.0
    """Room for raw frames that are counted and not yet archived. As much again is kept for the
    messages of a bridge that floods the service."""
    commit_interval_s: Annotated[float, Field(ge=0, le=60)] = 0.25
    """The longest that a frame waits for others to share its write to disk. Left out, it is 0.5 in
    a cluster and 2 on an edge device."""

    @property
    def spool_bytes(self) -> int:
        return int(self.spool_mb * 1e6)


class Archive(Table):
    folder: Annotated[str, Field(min_length=1)] = "archive"
    """Inside the data folder, unless it is a whole path. In a cluster it starts at the site file's
    folder, and may be `s3://BUCKET/PREFIX`."""
    max_gb: Annotated[float, Field(ge=0, le=1e9)] = 20.0
    """The most that the archive may take. 0 turns it off."""

    @field_validator("folder")
    @classmethod
    def _folder_or_bucket(cls, folder: str) -> str:
        if ("://" in folder and not re.match(r"s3://[^/]", folder)) or "\0" in folder:
            raise ValueError(
                "give a folder on this machine, such as /srv/spanlife/archive, or in a cluster "
                "s3://BUCKET/PREFIX"
            )
        return folder

    def budget_bytes(self, on_edge_device: bool) -> int:
        """An edge device archives only if its site file has a key of this table."""
        return 0 if on_edge_device and not self.model_fields_set else math.ceil(self.max_gb * 1e9)


class Site(Table):
    bridges: Annotated[dict[Id, Bridge], Field(min_length=1)]
    """A table for each bridge, under its id."""
    curves: dict[Id, CurveDefinition] = Field(default_factory=dict)
    """Your own S-N curves, each under its name."""
    alerts: AlertSettings = AlertSettings()
    """The alert rules of the whole site."""
    receivers: dict[Id, ReceiverSettings] = Field(default_factory=dict)
    """Who is told of alerts, each under a name."""
    storage: Storage = Storage()
    """How readings are written to the ledger."""
    archive: Archive = Archive()
    """Where raw readings are kept, and how many."""
    owner: Owner = Owner()
    """Your name, time zone, units and currency."""
    map: MapSettings = MapSettings()
    """A street map behind the bridges."""
    _folder: Path = PrivateAttr(Path())

    def model_post_init(self, context: Any, /) -> None:
        self._folder = Path((context or {}).get("folder", ""))

    def path_of(self, picture: str) -> Path:
        """A relative path starts at the site file's folder."""
        return self._folder / os.path.expanduser(picture.replace("\\", "/"))

    @cached_property
    def custom_curves(self) -> dict[str, Curve]:
        return {name: definition.build(name) for name, definition in self.curves.items()}

    def bridge(self, bridge: str) -> Bridge:
        require_known("bridge", bridge, self.bridges)
        return self.bridges[bridge]

    def bridge_name(self, bridge: str) -> str:
        return self.bridge(bridge).name or bridge

    def require_detail(self, bridge: str, detail: str) -> None:
        require_known(f"detail on bridge {bridge!r} named", detail, self.bridge(bridge).details)

    def detail_count(self, before_bridge: str | None = None) -> int:
        """Of the whole site, or of the bridges that the file lists before one."""
        earlier = takewhile(lambda item: item[0] != before_bridge, self.bridges.items())
        return sum(len(bridge.details) for _, bridge in earlier)

    def rules(self, bridge: str | None, detail: str | None = None) -> Rules:
        """The alert settings in force. An alert may outlive its bridge or detail in the file."""
        table = self.bridges.get(bridge or "")
        return resolve(self.alerts, table, table.details.get(detail or "") if table else None)

    def stale_after_ns(self, bridge: str, detail: str | None, gauges: Iterable[str]) -> int:
        """The silence rule's time, or the quiet that a triggered gauge is allowed."""
        quiet_s = [self.bridges[bridge].gauges[gauge].longest_quiet_s or 0.0 for gauge in gauges]
        return round(max([self.rules(bridge, detail).silence_s, *quiet_s]) * SECOND_NS)

    def link(self, bridge: str | None = None, detail: str | None = None) -> str:
        """A page of the dashboard. It is a bare path until the file gives `dashboard_url`."""
        page = f"#/bridges/{bridge}" if bridge else ""
        page += f"/details/{detail}" if detail else ""
        return f"{(self.alerts.dashboard_url or '').rstrip('/')}/{page}"

    def counted_part(self) -> str:
        """What the ledger keeps of the site, as JSON. It holds no secret."""
        part = self.model_dump(mode="json", include={"bridges", "curves"}, exclude_unset=True)
        return json.dumps(part, sort_keys=True)

    def with_counted_part(self, text: str) -> Self:
        stored = Site.model_validate_json(text)
        site = self.model_copy(update={"bridges": stored.bridges, "curves": stored.curves})
        site.__dict__.pop("custom_curves", None)
        return site
