"""What the pages, the API and the report show. Times are nanoseconds here, and text in JSON."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, PlainSerializer, WithJsonSchema

from spanlife.core.times import rfc3339
from spanlife.monitor.record.summary import Total

_DATE_TIME = WithJsonSchema({"type": "string", "format": "date-time"})
Time = Annotated[int, PlainSerializer(rfc3339, return_type=str), _DATE_TIME]
TimeText = Annotated[str, _DATE_TIME]


class View(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class Period(NamedTuple):
    """The end is not included."""

    start_ns: int
    end_ns: int

    @property
    def length_ns(self) -> int:
        return self.end_ns - self.start_ns

    def within(self, total: Total) -> "Period":
        """The part that the record covers, which may be empty."""
        start_ns = max(self.start_ns, total.first_ns or 0)
        return Period(start_ns, max(min(self.end_ns, (total.last_ns or -1) + 1), start_ns))

    def last(self, length_ns: int) -> "Period":
        return Period(max(self.start_ns, self.end_ns - length_ns), self.end_ns)
