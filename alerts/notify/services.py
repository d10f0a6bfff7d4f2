"""Chat, SMS and the other services that Apprise reaches, each target by itself."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from functools import partial
from typing import Any

import apprise
import requests
from apprise.plugins import url_to_dict
from apprise.utils.parse import parse_urls

from spanlife.alerts.notify import mail
from spanlife.alerts.notify.failures import DeliveryError, Fault, of_error, of_status
from spanlife.alerts.notify.messages import Message, as_text
from spanlife.alerts.notify.recipients import Recipient, key_of
from spanlife.alerts.notify.shortening import is_shortest
from spanlife.alerts.settings import url_scheme

_MAIL = ("mailto", "mailtos")
_ONE_POST = ("mastodon", "mastodons", "toot", "toots")
"""Their targets are mentions in one post."""
_ASSET = apprise.AppriseAsset(app_id="Spanlife", app_desc="Spanlife", async_mode=False)
_exchanges: ContextVar[list[DeliveryError | None] | None] = ContextVar("exchanges", default=None)
_plain_send = requests.Session.send

# Its log names hosts, users and, at some levels, whole URLs.
logging.getLogger("apprise").disabled = True


def recipients(urls: str, tls: mail.Tls, timeout_s: float) -> list[Recipient]:
    """The recipients of every URL in the text, since Apprise takes several in one."""
    services, found, seen = _read(urls), [], Counter[str]()
    for place, (fields, whole) in enumerate(services, 1):
        for key, label, send in _recipients_of(fields, whole, tls, timeout_s):
            seen[key] += 1
            if len(services) > 1:
                label = f"{label} in URL {place}" if label else f"URL {place}"
            found.append(Recipient(f"{key}.{seen[key]}", label, send))
    return found


def flaws(urls: str) -> Iterator[tuple[str, str]]:
    """What keeps some recipients from being served rightly, and the remedy."""
    for fields, whole in _read(urls):
        if fields["schema"] in _MAIL:
            for recipient in mail.mistyped(fields):
                yield f"{recipient.label} is not a mail address", "Mend the url."
        elif _has_many(fields, whole) and not _parts(fields, whole):
            yield (
                "its targets cannot be served one by one, so if one fails the others get repeats",
                "Check each target's form, or give each a receiver of its own.",
            )


def _recipients_of(
    fields: dict[str, Any], whole: Any, tls: mail.Tls, timeout_s: float
) -> list[Recipient]:
    if fields["schema"] in _MAIL:
        return [*mail.recipients(whole, tls, timeout_s), *mail.mistyped(fields)]
    return [
        Recipient(key, f"target {place}", partial(_notify, own))
        for place, (key, own) in enumerate(_parts(fields, whole).items(), 1)
    ] or [Recipient(key_of(fields["schema"]), "", partial(_notify, fields))]


def _read(urls: str) -> list[tuple[dict[str, Any], Any]]:
    services = []
    for url in parse_urls(urls) or [urls]:  # type: ignore[no-untyped-call]
        fields = url_to_dict(url)  # type: ignore[no-untyped-call]
        if not fields or (whole := _service(fields)) is None:
            raise ValueError(f"Apprise cannot use this {url_scheme(url)}:// URL; check its form")
        services.append((fields, whole))
    return services


def _service(fields: dict[str, Any]) -> Any:
    return apprise.Apprise.instantiate(deepcopy(fields), asset=_ASSET)


def _has_many(fields: dict[str, Any], service: Any) -> bool:
    """A service's length is its requests for one message, times its attempts."""
    return bool(len(service) > 1 + service.retry) and fields["schema"] not in _ONE_POST


def _parts(fields: dict[str, Any], whole: Any) -> dict[str, dict[str, Any]]:
    """The fields for each target by its key. Empty unless the parts add up to the whole."""
    targets = fields.get("targets")
    if not isinstance(targets, list) or fields["schema"] in _ONE_POST:
        return {}
    parts = {key_of(target): fields | {"targets": [target]} for target in targets}
    services = [_service(own) for own in parts.values()]
    if any(one is None or one.url_identifier != whole.url_identifier for one in services):
        return {}
    return parts if sum(map(len, services)) == len(whole) else {}


def _notify(fields: dict[str, Any], message: Message) -> None:
    try:
        _notify_once(fields, message)
    except DeliveryError as error:
        # Apprise knows the service's limit, but some take more, so it is applied only on a refusal.
        is_over = sum(map(len, as_text(message))) > _service(fields).body_maxlen
        if not (error.may_be_too_long and is_over and is_shortest(message)):
            raise
        _notify_once(fields | {"overflow": "truncate"}, message)


def _notify_once(fields: dict[str, Any], message: Message) -> None:
    title, body = as_text(message)
    tone = {"critical": "failure", "warning": "warning"}.get(message["severity"], "info")
    tone = "success" if message["state"] == "resolved" else tone
    sender = apprise.Apprise(service := _service(fields), asset=_ASSET)
    with _watching() as exchanges:
        if sender.notify(body=body, title=title, notify_type=tone, body_format="text"):
            return
    if not exchanges:
        raise DeliveryError("the service could not be reached, or refused the message")
    error = next(filter(None, reversed(exchanges)), None)
    if error is None:  # Some services answer 200, with the error in the body.
        error = DeliveryError("the service refused it", Fault.REFUSAL, may_be_too_long=True)
    if _has_many(fields, service) and error.fault is Fault.PERMANENT:
        error.fault = Fault.REFUSAL  # One target that is gone must not end the others.
    raise error


@contextmanager
def _watching() -> Iterator[list[DeliveryError | None]]:
    """How each HTTP exchange of this thread ends. Apprise says only whether all went well."""
    requests.Session.send = _watched_send  # type: ignore[method-assign, assignment]
    exchanges: list[DeliveryError | None] = []
    token = _exchanges.set(exchanges)
    try:
        yield exchanges
    finally:
        _exchanges.reset(token)


def _watched_send(
    session: requests.Session, request: requests.PreparedRequest, **options: Any
) -> requests.Response:
    if (exchanges := _exchanges.get()) is None:
        return _plain_send(session, request, **options)
    try:
        reply = _plain_send(session, request, **options)
    except Exception as error:
        exchanges.append(of_error(error, None))
        raise
    status, retry_after = reply.status_code, reply.headers.get("Retry-After")
    exchanges.append(None if status < 300 else of_status(status, retry_after))
    return reply
