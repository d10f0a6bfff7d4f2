"""Hand one message to one receiver: a webhook, an MQTT broker, or anything Apprise reaches.

A URL may hold a token anywhere, and libraries repeat URLs in their errors. So no error's text is
passed on unless it is known to be free of them.
"""

import base64
import binascii
import hmac
import json
import logging
import socket
import ssl
import time
from typing import Any
from urllib.parse import SplitResult, quote, unquote, urlsplit

from spanlife.alerts.notify.messages import Message, as_text
from spanlife.alerts.settings import MQTT, WEB, ReceiverSettings, url_scheme
from spanlife.core.secrets import Secret

DEFAULT_TOPIC = "spanlife/alerts"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class DeliveryError(ConnectionError):
    """Its text is safe to log and to show."""


def check(receiver: ReceiverSettings) -> None:
    """Raise ValueError if the receiver could never work. Sends nothing."""
    url = receiver.url.reveal()
    scheme = url_scheme(url)
    if receiver.secret:
        _key(receiver.secret.reveal())
    if receiver.ca_file:
        _tls(receiver)
    if scheme in MQTT:
        _topic(urlsplit(url))
    elif scheme not in WEB:
        _apprise(url)


def send(receiver: ReceiverSettings, message: Message) -> None:
    """Return once the receiver has taken the message, or raise DeliveryError."""
    try:
        check(receiver)
    except ValueError as error:
        raise DeliveryError(str(error)) from None
    url = receiver.url.reveal()
    scheme = url_scheme(url)
    try:
        if scheme in WEB:
            _post(receiver, urlsplit(url), message)
        elif scheme in MQTT:
            _publish(receiver, urlsplit(url), message)
        else:
            _notify(url, message)
    except DeliveryError:
        raise
    except Exception as error:
        raise DeliveryError(_cause(error, receiver.timeout_s)) from None


def signature(secret: str, message_id: str, timestamp_s: int, body: bytes) -> str:
    """As Standard Webhooks defines it, so that its libraries can verify a message."""
    signed = f"{message_id}.{timestamp_s}.".encode() + body
    return "v1," + base64.b64encode(hmac.digest(_key(secret), signed, "sha256")).decode()


def _key(secret: str) -> bytes:
    if not secret.startswith("whsec_"):
        return secret.encode()
    try:
        return base64.b64decode(secret.removeprefix("whsec_") + "==")
    except binascii.Error:
        raise ValueError("a secret that starts with whsec_ must go on in base64") from None


def _tls(receiver: ReceiverSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=receiver.ca_file)
    except OSError as error:
        raise ValueError(f"cannot load {receiver.ca_file}: {error.strerror}") from None


def _post(receiver: ReceiverSettings, url: SplitResult, message: Message) -> None:
    from urllib import request

    body, timestamp_s = json.dumps(message).encode(), int(time.time())
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "Spanlife",
        "Webhook-Id": message["message_id"],
        "Webhook-Timestamp": str(timestamp_s),
    }
    if receiver.secret:
        secret = receiver.secret.reveal()
        headers["Webhook-Signature"] = signature(secret, message["message_id"], timestamp_s, body)
    if url.username is not None:
        login = f"{unquote(url.username)}:{unquote(url.password or '')}"
        headers["Authorization"] = "Basic " + base64.b64encode(login.encode()).decode()
    address = url._replace(
        netloc=url.netloc.rpartition("@")[2],
        path=quote(url.path, safe="%/:@!$&'()*+,;="),
        query=quote(url.query, safe="%/:@!$&'()*+,;=?[]"),
    )
    # No handler for redirects: following one turns the POST into a GET that looks like success.
    opener = request.OpenerDirector()
    opener.add_handler(request.ProxyHandler({} if url.hostname in _LOOPBACK else None))
    opener.add_handler(request.HTTPHandler())
    if url.scheme == "https":
        opener.add_handler(request.HTTPSHandler(context=_tls(receiver)))
    post = request.Request(address.geturl(), body, headers)
    with opener.open(post, timeout=receiver.timeout_s) as reply:
        if not 200 <= reply.status < 300:
            hint = "; give the address that it redirects to" if reply.status // 100 == 3 else ""
            raise DeliveryError(f"it answered with HTTP status {reply.status}{hint}")


def _topic(url: SplitResult) -> str:
    topic = unquote(url.path).strip("/") or DEFAULT_TOPIC
    if "+" in topic or "#" in topic or url.geturl().endswith("#") or url.fragment:
        raise ValueError("alerts go to one topic, so it cannot hold + or #")
    return topic


def _publish(receiver: ReceiverSettings, url: SplitResult, message: Message) -> None:
    from spanlife.ingest.mqtt.publisher import Publisher
    from spanlife.ingest.settings import MqttSettings

    broker = MqttSettings(
        url=f"{url.scheme}://{url.netloc.rpartition('@')[2]}",
        user=unquote(url.username) if url.username else None,
        password=Secret(unquote(url.password)) if url.password else None,
        ca_file=receiver.ca_file,
    )
    try:
        with Publisher(broker, patience_s=receiver.timeout_s) as publisher:
            publisher.publish(_topic(url), json.dumps(message).encode())
    except ConnectionError as error:
        raise DeliveryError(str(error)) from None


def _apprise(url: str) -> Any:
    import apprise

    # Its log names hosts, users and, at some levels, whole URLs.
    logging.getLogger("apprise").disabled = True
    asset = apprise.AppriseAsset(app_id="Spanlife", app_desc="Spanlife", async_mode=False)
    services = apprise.Apprise(asset=asset)
    if not services.add(url):
        raise ValueError(f"Apprise cannot use this {url_scheme(url)}:// URL; check its form")
    return services


def _notify(url: str, message: Message) -> None:
    title, body = as_text(message)
    tone = {"critical": "failure", "warning": "warning"}.get(message["severity"], "info")
    tone = "success" if message["state"] == "resolved" else tone
    if not _apprise(url).notify(body=body, title=title, notify_type=tone, body_format="text"):
        raise DeliveryError("the service could not be reached, or refused the message")


def _cause(error: object, timeout_s: float) -> str:
    if not isinstance(error, ssl.SSLError):
        error = getattr(error, "reason", error)
    if isinstance(error, TimeoutError):
        return f"it did not answer within {timeout_s:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate was refused: {error.verify_message}"
    if isinstance(error, socket.gaierror):
        return "its host name is not known"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return f"the exchange failed ({type(error).__name__})"
