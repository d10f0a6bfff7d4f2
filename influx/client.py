"""Synchronous writes to InfluxDB, with the right reply to each of its answers."""

import base64
import gzip
import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from spanlife.core.retry_after import retry_after_s
from spanlife.core.secrets import Secret, SitePath
from spanlife.core.settings import Table
from spanlife.ingest.settings import Text, check_server_url

MAX_LINES = 5000
_SHORTEST_RETRY_S, _LONGEST_RETRY_AFTER_S = 0.5, 3600.0
# Status 400 also answers requests that are wrong as a whole. Their lines are sound.
_WRONG_REQUEST = re.compile(
    r"either orgID or org|(database|bucket)( name)? (is )?required|HTTPS (server|port)", re.I
)


class InfluxSettings(Table):
    url: str
    """`http://` or `https://`, with a path if a proxy needs one."""
    bucket: Text
    """The bucket to write to, which must exist. With `api = "v1"`: `database`, or
    `database/retention-policy`."""
    api: Literal["v1", "v2"] = "v2"
    """`"v2"` writes to `/api/v2/write`, and `"v1"` to `/write`."""
    org: Text = "-"
    """The organisation, for InfluxDB 2."""
    token: Secret | None = None
    """The API token."""
    user: Text | None = None
    """With `password`, in place of a token, for InfluxDB 1. InfluxDB 2 takes them only with `api =
    "v1"`, as a v1 login."""
    password: Secret | None = None
    """That user's password."""
    ca_file: SitePath | None = None
    """The authority that signs the server's certificate. Default: the system's authorities."""
    timeout_s: float = Field(default=10.0, gt=0, le=600)
    """The wait for one request."""

    @field_validator("url")
    @classmethod
    def _usable_url(cls, url: str) -> str:
        return check_server_url(url, ("http", "https"))

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("a user and a password go together")
        if self.token is not None and self.user is not None:
            raise ValueError("give either a token, or a user and a password")
        return self

    @property
    def destination(self) -> str:
        """What tells one copy from another."""
        return f"{self.url} {self.org} {self.bucket}"


class InfluxUnavailable(ConnectionError):
    """The lines were not all written. Keep them, and try again."""

    def __init__(self, message: str, *, wrong_settings: bool = False, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wrong_settings = wrong_settings
        self.wait_s = wait_s
        """How long the server asked to be left alone."""


@dataclass(frozen=True, slots=True)
class Refused:
    """Lines that the server will never take."""

    lines: Sequence[str]
    reason: str


def series_key(measurement: str, **tags: str) -> str:
    parts = [_escaped(measurement, ", ")]
    parts += [f"{_escaped(key)}={_escaped(value)}" for key, value in sorted(tags.items())]
    return ",".join(parts)


def line(series: str, fields: Mapping[str, float | None], time_s: int) -> str:
    """Every field is a float, so types never conflict. Those with no finite value are left out."""
    known = ",".join(
        f"{name}={float(value)!r}"
        for name, value in fields.items()
        if value is not None and math.isfinite(value)
    )
    if not known:
        raise ValueError(f"a point of {series} has no finite field")
    return f"{series} {known} {time_s}000000000"


def _escaped(name: str, special: str = ",= ") -> str:
    if not name or "\\" in name or not name.isprintable():
        raise ValueError(f"line protocol cannot carry the name {name!r} unchanged")
    return re.sub(f"[{special}]", r"\\\g<0>", name)


class InfluxWriter:
    """For one thread. The client library is loaded by the first write."""

    def __init__(self, settings: InfluxSettings, retries: int = 0) -> None:
        """With `retries`, a write waits for a busy or absent server so many times."""
        self._settings = settings
        self._retries = retries
        self._client: Any = None
        self._most_lines = MAX_LINES

    def write(self, lines: Sequence[str]) -> list[Refused]:
        """Return once each line is stored or refused for good, or raise InfluxUnavailable."""
        refused: list[Refused] = []
        done = 0
        while done < len(lines):
            batch = lines[done : done + self._most_lines]
            refused += self._write_or_halve(batch)
            done += len(batch)
        return refused

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _write_or_halve(self, lines: Sequence[str]) -> list[Refused]:
        status, reason = self._post_patiently(lines)
        if status < 300:
            return []
        dropped = re.search(r"dropped=(\d+)", reason)
        if len(lines) == 1 or (dropped and int(dropped[1]) == len(lines)):
            return [Refused(lines, f"HTTP {status}: {reason[:300]}")]
        half = (len(lines) + 1) // 2
        if status == 413:
            self._most_lines = min(self._most_lines, half)
        # Lines that were written before are merely written again.
        return self.write(lines[:half]) + self.write(lines[half:])

    def _post_patiently(self, lines: Sequence[str]) -> tuple[int, str]:
        for _ in range(self._retries):
            try:
                return self._post(lines)
            except InfluxUnavailable as error:
                if error.wrong_settings:
                    raise
                time.sleep(max(error.wait_s, _SHORTEST_RETRY_S))
        return self._post(lines)

    def _post(self, lines: Sequence[str]) -> tuple[int, str]:
        """The status and its explanation if the outcome depends on the lines. Else it raises."""
        from urllib3.exceptions import HTTPError, SSLError

        place = f"InfluxDB at {self._settings.url}"
        try:
            status, headers, body = self._request(gzip.compress("\n".join(lines).encode(), 1))
        except (ValueError, SSLError) as error:
            raise InfluxUnavailable(f"{place}: {error}", wrong_settings=True) from None
        except (HTTPError, OSError) as error:
            cause = getattr(error.__cause__, "strerror", None) or type(error).__name__
            raise InfluxUnavailable(f"{place} does not answer: {cause}") from None
        if status == 200 and "html" in headers.get("Content-Type", ""):
            raise InfluxUnavailable(f"{place} is a web page: check the url", wrong_settings=True)
        reason = " ".join(body.decode(errors="replace").split())
        if status < 300 or (status in (400, 413, 422) and not _WRONG_REQUEST.search(reason)):
            return status, reason
        message = f"{place} answers HTTP {status}: {reason[:300]}"
        if status in (408, 429) or status >= 500:
            wait_s = retry_after_s(headers.get("Retry-After"), _LONGEST_RETRY_AFTER_S)
            raise InfluxUnavailable(message, wait_s=wait_s)
        raise InfluxUnavailable(f"{message} ({self._remedy(status)})", wrong_settings=True)

    def _request(self, body: bytes) -> tuple[int, Mapping[str, str], bytes]:
        from influxdb_client import InfluxDBClient
        from influxdb_client.rest import ApiException

        settings = self._settings
        if self._client is None:
            authority = settings.ca_file and str(settings.ca_file)
            timeout_ms = math.ceil(settings.timeout_s * 1000)
            self._client = InfluxDBClient(settings.url, timeout=timeout_ms, ssl_ca_cert=authority)
        if settings.api == "v2":
            path, query = "/api/v2/write", [("org", settings.org), ("bucket", settings.bucket)]
        else:
            path, query = (
                "/write",
                [*zip(("db", "rp"), settings.bucket.split("/", 1), strict=False)],
            )
        headers = {"Content-Type": "text/plain; charset=utf-8", "Content-Encoding": "gzip"}
        try:
            # Left to itself, the client fails on an error page that is not UTF-8.
            answer = self._client.api_client.call_api(
                path,
                "POST",
                query_params=query,
                header_params=headers | self._login(),
                body=body,
                _preload_content=False,
                _return_http_data_only=True,
            )
        except ApiException as error:
            if not error.status:  # How the client reports a failed TLS handshake.
                raise ValueError(" ".join(str(error.reason).split())) from None
            return error.status, error.headers, error.body or b""
        return answer.status, answer.headers, answer.data

    def _login(self) -> dict[str, str]:
        settings = self._settings
        if settings.token is not None:
            token = settings.token.reveal().strip()
            if not (token.isascii() and token.isprintable()):
                raise ValueError("the token is not one line of plain text")
            return {"Authorization": f"Token {token}"}
        if settings.password is not None:
            login = f"{settings.user}:{settings.password.reveal()}".encode()
            return {"Authorization": f"Basic {base64.b64encode(login).decode()}"}
        return {}

    def _remedy(self, status: int) -> str:
        if status in (401, 403) and self._settings.api == "v2" and self._settings.user:
            return "InfluxDB 2 takes no user and password here: give a token. On 1.8, check them"
        if status in (401, 403):
            return "check the token, or the user and password"
        if self._settings.api == "v2":
            return 'check the url, org and bucket; InfluxDB before 1.8 needs api = "v1"'
        return "check the url, and create the database"
