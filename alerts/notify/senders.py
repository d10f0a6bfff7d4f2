"""Hand one message to one recipient: a webhook, an MQTT broker, or anything Apprise reaches."""

import base64
import binascii
import hashlib
import hmac
import json
import re
import ssl
import time
from collections.abc import Iterator
from functools import lru_cache, partial
from urllib.parse import SplitResult, quote, unquote, urlsplit

from spanlife.alerts.notify.failures import DeliveryError, Fault, of_error, of_status
from spanlife.alerts.notify.messages import Message
from spanlife.alerts.notify.recipients import WHOLE, Recipient
from spanlife.alerts.notify.shortening import shorter
from spanlife.alerts.settings import MQTT, WEB, ReceiverSettings, url_scheme

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_BASE64_SECRET = "whsec_"
_MQTT_REFUSAL = re.compile(
    "not authorized|bad user name|identifier not valid|banned|one session|only QoS 0", re.I
)


def check(receiver: ReceiverSettings) -> None:
    """Raise ValueError if the receiver could never work. Sends nothing."""
    if receiver.secret:
        _key(receiver.secret.reveal())
    if receiver.ca_file:
        _tls(receiver)
    recipients(receiver)


def flaws(receiver: ReceiverSettings) -> Iterator[tuple[str, str]]:
    """What may go wrong with a receiver that passes `check`, and the remedy."""
    if receiver.secret and not receiver.secret.reveal().startswith(_BASE64_SECRET):
        yield (
            "its secret does not start with whsec_, so it signs as it stands, while Standard "
            "Webhooks' libraries would decode it as base64 and refuse the signature",
            "If the receiver uses such a library, give it whsec_ and the base64 of this secret.",
        )
    if not receiver.is_program:
        from spanlife.alerts.notify import services

        yield from services.flaws(receiver.url.reveal())


def recipients(receiver: ReceiverSettings) -> list[Recipient]:
    """The recipients that its URL names now. Raises ValueError if that cannot be read."""
    return _recipients(receiver, receiver.url.reveal())


@lru_cache(maxsize=256)
def _recipients(receiver: ReceiverSettings, url: str) -> list[Recipient]:
    scheme = url_scheme(url)
    if scheme in WEB:
        return [Recipient(WHOLE, "", partial(_post, receiver, urlsplit(url)))]
    if scheme in MQTT:
        return [Recipient(WHOLE, "", partial(_publish, receiver, receiver.broker_topic()))]
    from spanlife.alerts.notify import services

    return services.recipients(url, partial(_tls, receiver), receiver.timeout_s)


def fingerprint(receiver: ReceiverSettings) -> str:
    """A hash that changes with the URL or the secret, also if a file or a variable holds them."""
    try:
        secret = receiver.secret.reveal() if receiver.secret else ""
        return _slow_hash(f"{receiver.url.reveal()} {secret}")
    except ValueError:
        return ""


@lru_cache(maxsize=256)
def _slow_hash(text: str) -> str:
    """Slow, since the hash is stored and must not help anyone with a backup to guess a password."""
    return hashlib.pbkdf2_hmac("sha256", text.encode(), b"spanlife receiver", 100_000, 4).hex()


def send_to(receiver: ReceiverSettings, key: str, message: Message) -> None:
    """Return once that recipient has the message or a shorter form, or raise DeliveryError."""
    recipient = next((one for one in _checked(receiver) if one.key == key), None)
    if recipient is None:
        raise DeliveryError("the url no longer names it")
    while True:
        try:
            return recipient.send(message)
        except DeliveryError as error:
            if not (error.may_be_too_long and (form := shorter(message))):
                raise
            message = form
        except Exception as error:
            raise of_error(error, receiver.timeout_s) from None


def send(receiver: ReceiverSettings, message: Message) -> None:
    """Try each recipient once. The DeliveryError names those that did not take the message."""
    everyone, problems = _checked(receiver), []
    for recipient in everyone:
        try:
            send_to(receiver, recipient.key, message)
        except DeliveryError as error:
            if len(everyone) == 1:
                raise
            problems.append(f"{recipient.label}: {error}")
    if problems:
        raise DeliveryError("; ".join(problems))


def _checked(receiver: ReceiverSettings) -> list[Recipient]:
    try:
        check(receiver)
        return recipients(receiver)
    except ValueError as error:
        raise DeliveryError(str(error)) from None


def signature(secret: str, message_id: str, timestamp_s: int, body: bytes) -> str:
    """As Standard Webhooks defines it, so that its libraries can verify a message."""
    signed = f"{message_id}.{timestamp_s}.".encode() + body
    return "v1," + base64.b64encode(hmac.digest(_key(secret), signed, "sha256")).decode()


def _key(secret: str) -> bytes:
    if not secret.startswith(_BASE64_SECRET):
        return secret.encode()
    try:
        return base64.b64decode(secret.removeprefix(_BASE64_SECRET) + "==")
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
            raise of_status(reply.status, reply.headers.get("Retry-After"))


def _publish(receiver: ReceiverSettings, topic: str, message: Message) -> None:
    from spanlife.ingest.mqtt.publisher import Publisher, TooLarge

    try:
        with Publisher(receiver.broker(), patience_s=receiver.timeout_s) as publisher:
            publisher.publish(topic, json.dumps(message).encode())
    except ValueError as error:
        raise DeliveryError(str(error), Fault.REFUSAL) from None
    except TooLarge as error:
        raise DeliveryError(str(error), Fault.REFUSAL, may_be_too_long=True) from None
    except ConnectionError as error:
        fault = Fault.REFUSAL if _MQTT_REFUSAL.search(str(error)) else Fault.OUTAGE
        raise DeliveryError(str(error), fault) from None
