"""The doctor's checks of the servers that the site file names."""

import hashlib
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import closing
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from spanlife.alerts.notify import senders
from spanlife.api.access import is_loopback
from spanlife.core.secrets import redact_url
from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter
from spanlife.ingest.mqtt.link import Link, tls_context
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.site import Site
from spanlife.operations.alerting import actions
from spanlife.service.doctor.result import Finding, failed, ok, warning

PATIENCE_S = 10.0
_RENEW_DAYS = 30
_PORTS = {"http": 80, "https": 443, "mqtt": 1883, "mqtts": 8883}
_NOT_YET_VALID, _EXPIRED, _OTHER_NAME, _OTHER_ADDRESS = 9, 10, 62, 64  # OpenSSL's codes.
_NEEDS_NAME = "Use a name that its certificate holds, or make a certificate with this one."
_CERTIFICATE_REMEDIES = {
    _NOT_YET_VALID: "Check this machine's clock.",
    _EXPIRED: "Renew the server's certificate, or check this machine's clock.",
    _OTHER_NAME: _NEEDS_NAME,
    _OTHER_ADDRESS: _NEEDS_NAME,
}
_MEND_FILE = "Mend the site file, or let the service's user read what it names."


def broker(subject: str, settings: MqttSettings, now_ns: int) -> Iterator[Finding]:
    try:
        if settings.password:
            settings.password.reveal()
        if settings.uses_tls:
            yield from _reach(subject, settings.host, settings.port, tls_context(settings), now_ns)
        refusal = _log_in(settings)
    except OSError as error:
        yield _unreachable(subject, settings.url, error)
        return
    except ValueError as error:
        yield failed(subject, str(error), _MEND_FILE)
        return
    if refusal is None:
        yield ok(subject, f"{settings.url} accepts {settings.user or 'a client with no login'}")
    else:
        remedy = (
            "Check the user and password, and reload the broker after adding a login."
            if "refused" in refusal
            else "Check that this is an MQTT broker's port, and read the broker's log."
        )
        yield failed(subject, f"{settings.url}: {refusal}", remedy)
    if settings.password and not settings.uses_tls and not is_loopback(settings.host):
        yield warning(subject, "the password travels unencrypted", "Use an mqtts:// URL.")


def _log_in(settings: MqttSettings) -> str | None:
    """Why the broker does not accept the login. It subscribes to and acknowledges nothing."""
    # A broker may name sessions after the login. A clean session would then erase the messages
    # that wait for the service, so this one is persistent, under a name of its own.
    name = "spanlifeDoctor" + hashlib.sha256(str(settings.user).encode()).hexdigest()[:8]
    deadline_s = time.monotonic() + PATIENCE_S
    with closing(Link(settings, name)) as link:
        while not link.accepted and link.failure is None and time.monotonic() < deadline_s:
            link.wait(0.1)
            link.pump(lambda: not link.accepted)
        return None if link.accepted else link.failure or "it does not answer"


def database(settings: InfluxSettings) -> Iterator[Finding]:
    try:
        with closing(InfluxWriter(settings)) as writer:
            # A write of no points meets every check that a real one does.
            refused = writer.write([""])
    except ImportError:
        yield _missing("database", "influxdb-client")
    except InfluxUnavailable as error:
        remedy = "Mend [influxdb]." if error.wrong_settings else "Start InfluxDB, or mend its url."
        yield failed("database", str(error), f"{remedy} The copy then catches up by itself.")
    else:
        if refused and "requires points" not in refused[0].reason:
            text = f"InfluxDB at {settings.url} answers {refused[0].reason}"
            yield failed("database", text, "Check the url and api in [influxdb].")
        else:
            yield ok("database", f"InfluxDB at {settings.url} takes writes to {settings.bucket}")


def receiver(site: Site, name: str, now_ns: int, send_test: bool) -> Iterator[Finding]:
    subject, settings = f"receiver {name}", site.receivers[name]
    try:
        senders.check(settings)
        url = settings.url.reveal()
    except ImportError:
        yield _missing(subject, "apprise")
        return
    except ValueError as error:
        yield failed(subject, str(error), _MEND_FILE)
        return
    shown = redact_url(url)
    if send_test:
        if problem := actions.send_test(site, now_ns, name)[name]:
            yield failed(subject, f"{shown}: {problem}", "Check its url, and the receiver's log.")
        else:
            yield ok(subject, f"{shown} took a test alert")
        return
    scheme = url.partition(":")[0].lower()
    if scheme not in _PORTS or _goes_through_proxy(url):
        yield ok(subject, f"{shown} is well formed, and was not contacted (--send-test does)")
        return
    parts = urlsplit(url)
    tls = ssl.create_default_context(cafile=settings.ca_file) if scheme.endswith("s") else None
    try:
        yield from _reach(subject, parts.hostname or "", parts.port or _PORTS[scheme], tls, now_ns)
    except (OSError, UnicodeError) as error:
        yield _unreachable(subject, shown, error)
    else:
        yield ok(subject, f"{shown} accepts connections; nothing was sent (--send-test does)")


def _goes_through_proxy(url: str) -> bool:
    parts = urlsplit(url)
    host = parts.hostname or ""
    return parts.scheme in getproxies() and not is_loopback(host) and not proxy_bypass(host)


def _reach(
    subject: str, host: str, port: int, tls: ssl.SSLContext | None, now_ns: int
) -> Iterator[Finding]:
    """Connect and hang up. Raises OSError, and warns of a certificate near its end."""
    with socket.create_connection((host, port), PATIENCE_S) as plain:
        if tls is None:
            return
        with tls.wrap_socket(plain, server_hostname=host) as secured:
            ends = str((secured.getpeercert() or {})["notAfter"])
    if ssl.cert_time_to_seconds(ends) - now_ns / 1e9 < _RENEW_DAYS * 86_400:
        yield warning(subject, f"its certificate ends on {ends}", "Renew it before then.")


def _unreachable(subject: str, shown: str, error: Exception) -> Finding:
    # An error's own text may repeat a host that is part of a secret URL.
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"its certificate was refused: {error.verify_message.partition(',')[0]}"
        remedy = _CERTIFICATE_REMEDIES.get(
            error.verify_code, "Set ca_file to the authority that signed its certificate."
        )
    elif isinstance(error, ssl.SSLError | ConnectionResetError):
        cause, remedy = "the TLS handshake failed", "Check that this port speaks TLS."
    elif isinstance(error, socket.gaierror | UnicodeError):
        cause, remedy = "its host name is not known", "Check the name, and this machine's DNS."
    else:
        cause = getattr(error, "strerror", None) or "it does not answer"
        remedy = "Start the server, and check the port and any firewall."
    return failed(subject, f"{shown}: {cause}", remedy)


def _missing(subject: str, package: str) -> Finding:
    return failed(
        subject, f"it needs the package {package}", "Install it beside Spanlife with pip."
    )
