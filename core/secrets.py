"""Passwords and tokens in the site file, kept out of reprs, logs and errors."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, GetCoreSchemaHandler, ValidationInfo
from pydantic_core import core_schema

HIDDEN = "***"


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / os.path.expanduser(path)


SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
"""A path that, if relative, starts at the `folder` of the validation context."""


@dataclass(frozen=True, slots=True)
class Secret:
    """`{env = "NAME"}`, `{file = "path"}` or plain text.

    It is read at each use, so a rotated file takes effect without a restart, and commands that
    never connect need no access to it.
    """

    reference: str = field(repr=False)
    kind: Literal["text", "env", "file"] = "text"

    def reveal(self) -> str:
        """The secret itself. Raises ValueError if its variable or file is missing or empty."""
        if self.kind == "text":
            return self.reference
        if self.kind == "env":
            where, value = "environment variable", os.environ.get(self.reference, "")
        else:
            where, value = "file", self._file_text()
        if not (value := value.strip("\r\n")):
            raise ValueError(f"the {where} {self.reference} should hold a secret, but holds none")
        return value

    def _file_text(self) -> str:
        try:
            return Path(self.reference).read_text(encoding="utf-8-sig")
        except OSError as error:
            cause = error.strerror
        except UnicodeDecodeError:
            cause = "it is not UTF-8 text"
        raise ValueError(f"cannot read the secret in {self.reference}: {cause}")

    def __str__(self) -> str:
        return HIDDEN

    @classmethod
    def _validate(cls, given: object, info: ValidationInfo) -> "Secret":
        match given:
            case Secret():
                return given
            case str():
                return cls(given)
            case {"env": str(name), **rest} if name and not rest:
                return cls(name, "env")
            case {"file": str(path), **rest} if path and not rest:
                return cls(str(_beside_site_file(Path(path), info)), "file")
        raise ValueError('a secret is text in quotes, {env = "NAME"} or {file = "path"}')

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            cls._validate,
            json_schema_input_schema=handler.generate_schema(str | dict[str, str]),
            serialization=core_schema.plain_serializer_function_ser_schema(str),
        )


_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://(.*)", re.DOTALL)
_HOST_AND_REST = re.compile(r"((?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::\d+)?)(?:[/?#](.*))?", re.DOTALL)
_SCHEMES_WITH_HOST = {"http", "https", "mqtt", "mqtts"}


def redact_url(url: str) -> str:
    """The scheme, host and port alone.

    Webhooks keep tokens in the path or query, and chat services even in place of the host.
    """
    parts = _SCHEME.fullmatch(url)
    if parts is None:
        return HIDDEN
    scheme, rest = parts.groups()
    login, _, address = rest.rpartition("@")
    place = _HOST_AND_REST.fullmatch(address)
    # After a "/", an "@" may end a password or lie in the path: no part is safe to show.
    if place is None or scheme.lower() not in _SCHEMES_WITH_HOST or re.search("[/?#]", login):
        return f"{scheme}://{HIDDEN}"
    return f"{scheme}://{place[1]}" + (f"/{HIDDEN}" if place[2] else "")
