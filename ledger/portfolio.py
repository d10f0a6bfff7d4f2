"""The site file's keys that describe assets and their owner. None of them changes a figure."""

import re
from datetime import tzinfo
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from spanlife.core.settings import Table
from spanlife.damage.inspection import detection
from spanlife.ingest.settings import zone_named

StressUnit = Literal["MPa", "ksi"]
Paper = Literal["a4", "letter"]
Money = Annotated[float, Field(ge=0, le=1e12)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Picture = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
"""As typed, since the ledger keeps a copy that must not depend on where a command is run."""


def _known_method(method: str) -> str:
    detection(method)
    return method


_Method = Annotated[str, AfterValidator(_known_method)]


class BridgeAsset(Table):
    asset_id: str = ""
    """Its number in your own register. Search finds it."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Where it is on the map, in degrees north. It goes with `longitude`."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """In degrees east."""
    year_built: Annotated[int, Field(ge=1000, le=2261)] | None = None
    """For the report, and for an AASHTO evaluation."""
    drawing: _Picture | None = None
    """The path of a picture of it, from the site file's folder."""
    visit_cost: Money | None = None
    """The cost of access and closures, in today's money. It is paid once for each visit, however
    many details are inspected."""
    inspection_method: _Method | None = None
    """The method that the plan uses for each detail that gives none of its own."""

    @model_validator(mode="after")
    def _has_both_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give latitude and longitude together")
        return self


class DetailAsset(Table):
    asset_id: str = ""
    """Its number in your own register."""
    on_drawing: tuple[_Share, _Share] | None = None
    """Its place on the bridge's drawing, as `[x, y]` from the top left corner. A spreadsheet has
    `on_drawing_x` and `on_drawing_y`."""
    photo: _Picture | None = None
    """The path of a picture of it, from the site file's folder."""
    inspection_cost: Money | None = None
    """The cost of one inspection, in today's money."""
    inspection_method: _Method | None = None
    """The method that the plan uses: one that `spanlife inspect --method` takes. A better method
    gives longer waits. Default: the bridge's, the last inspection's, or `"visual"`."""


class Owner(Table):
    """How pages, the plan and reports are shown unless their reader chooses otherwise."""

    name: str = ""
    """The owner's name, as it is shown."""
    timezone: str = "UTC"
    """The zone of pages, the plan and reports, such as `"Europe/Oslo"`."""
    stress_unit: StressUnit = "MPa"
    """The unit in which stresses are shown. A reader can choose the other."""
    currency: Annotated[str, Field(max_length=10)] = ""
    """Shown beside costs, in 10 characters at most. Nothing is converted."""
    paper: Paper = "a4"
    """The page size of a PDF report."""
    visit_window_days: Annotated[float, Field(ge=0, le=730)] = 180.0
    """The plan brings an inspection forward by so much at most, to share a visit."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @property
    def zone(self) -> tzinfo:
        return zone_named(self.timezone)


class MapSettings(Table):
    tile_url: str | None = None
    """A tile server that you may use, as `"https://tiles.example.org/{z}/{x}/{y}.png"`.
    Each reader's browser asks it directly, and so can see a key in its URL. Default:
    built-in coasts and borders."""
    attribution: str = ""
    """The credit that the tiles' makers ask for, shown on the map."""
    max_zoom: Annotated[int, Field(ge=1, le=24)] = 18
    """The closest zoom level that the server has."""

    @field_validator("tile_url")
    @classmethod
    def _is_a_template(cls, url: str | None) -> str | None:
        # Its host goes into a header, and Leaflet fails on a placeholder that it does not know.
        has_host = re.match(r"https?://(\{s\}\.)?[A-Za-z0-9.-]+(:\d+)?/", url or "")
        names = set(re.findall(r"\{([^}]*)\}", url or "")) - {"s", "r"}
        if url is not None and not (has_host and names in ({"z", "x", "y"}, {"z", "x", "-y"})):
            raise ValueError("write it as https://tiles.example.org/{z}/{x}/{y}.png")
        return url

    @property
    def tile_origin(self) -> str | None:
        """As a content security policy names it."""
        if self.tile_url is None:
            return None
        parts = urlsplit(self.tile_url)
        return f"{parts.scheme}://{parts.netloc.replace('{s}', '*')}"
