"""The base of the models that replies, commands and webhooks show as JSON."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

from spanlife.core.times import rfc3339

Time = Annotated[
    int,
    PlainSerializer(rfc3339, return_type=str),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
"""Nanoseconds in Python, and RFC 3339 text in JSON."""


class View(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


TwoNumbers = Annotated[list[float], Field(min_length=2, max_length=2)]
"""A tuple's schema is one that many generators of clients cannot read."""
