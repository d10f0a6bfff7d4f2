"""Mail. Apprise reads the URL and words the mail, but hides the server's replies, so we send it."""

import re
import smtplib
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

from apprise import NotifyFormat
from apprise.conversion import convert_between
from apprise.utils.parse import is_email, parse_emails

from spanlife.alerts.notify.failures import DeliveryError, Fault, of_error
from spanlife.alerts.notify.messages import Message, as_text
from spanlife.alerts.notify.recipients import Recipient, key_of

_CLOSING, _LOG_IN_FIRST, _OVER_A_LIMIT = 421, 530, 552
_ENHANCED_STATUS = re.compile(rb"[45]\.\d{1,3}\.\d{1,3}\b")

Tls = Callable[[], ssl.SSLContext]


def recipients(service: Any, tls: Tls, timeout_s: float) -> Iterator[Recipient]:
    """Each address of to, cc and bcc, once."""
    addresses = [*(address for _, address in service.targets), *sorted(service.cc | service.bcc)]
    for folded, address in {address.lower(): address for address in addresses}.items():
        yield Recipient(key_of(folded), address, partial(_send, service, address, tls, timeout_s))


def mistyped(fields: Mapping[str, Any]) -> Iterator[Recipient]:
    """Entries that are no mail address, which Apprise would drop. Their text may be secret."""
    for field, name in (("targets", "to"), ("cc", "cc"), ("bcc", "bcc")):
        entries = parse_emails(fields.get(field))  # type: ignore[no-untyped-call]
        for place, entry in enumerate(entries, 1):
            if not is_email(entry):  # type: ignore[no-untyped-call]
                yield Recipient(key_of((name, entry)), f"entry {place} of {name}", _refuse)


def _refuse(_: Message) -> None:
    raise DeliveryError("it is not a mail address", Fault.PERMANENT, is_own=True)


def _send(service: Any, address: str, tls: Tls, timeout_s: float, message: Message) -> None:
    text = _compose(service, address, message)
    try:
        with closing(_connect(service, tls, timeout_s)) as server:
            if service.secure_mode == "starttls":
                server.starttls(context=_context(service, tls))
            if service.user and service.password:
                server.login(service.user, service.password)
            server.sendmail(service.from_addr[1], [address], text)
            with suppress(OSError):  # The mail is taken, however the goodbye goes.
                server.quit()
    except smtplib.SMTPRecipientsRefused as error:
        raise _of_address(*error.recipients[address]) from None
    except smtplib.SMTPResponseException as error:
        raise _of_server(error) from None
    except smtplib.SMTPNotSupportedError:
        problem = "the mail server does not offer the STARTTLS or login that the url asks for"
        raise DeliveryError(problem, Fault.REFUSAL) from None
    except UnicodeEncodeError:
        raise DeliveryError("the login and addresses must be ASCII", Fault.REFUSAL) from None
    except OSError as error:
        raise of_error(error, timeout_s) from None


def _compose(service: Any, address: str, message: Message) -> str:
    """As Apprise does it: a mail for each of `to`, and a copy of the first for cc and bcc."""
    title, body = as_text(message)
    form = service.resolve_format(NotifyFormat.TEXT)
    own = [target for target in service.targets if target[1] == address]
    (mail,) = service.prepare_emails(
        subject=title,
        body=convert_between(NotifyFormat.TEXT, form, body),  # type: ignore[no-untyped-call]
        notify_format=form,
        from_addr=service.from_addr,
        to=(own or service.targets or [(False, address)])[:1],
        cc=service.cc,
        bcc=service.bcc,
        reply_to=service.reply_to,
        smtp_host=service.smtp_host,
        headers={"X-Application": service.app_id} | service.headers,
        names=service.names,
        pgp=service.pgp,
        pgp_mode=service.pgp_mode,
        tzinfo=service.tzinfo,
    )
    return str(mail.body)


def _connect(service: Any, tls: Tls, timeout_s: float) -> smtplib.SMTP:
    host, port = service.smtp_host, service.port
    if service.secure_mode == "ssl":
        return smtplib.SMTP_SSL(host, port, timeout=timeout_s, context=_context(service, tls))
    return smtplib.SMTP(host, port, timeout=timeout_s)


def _context(service: Any, tls: Tls) -> ssl.SSLContext:
    context = tls()
    if not service.verify_certificate:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def _of_address(code: int, words: bytes) -> DeliveryError:
    status = _status(code, words)
    if code == _CLOSING:
        return DeliveryError(f"the mail server answered {status}")
    # A missing login or a ban on relaying also shows here, and a full mailbox may be emptied.
    is_policy = code == _LOG_IN_FIRST or words.startswith(b"5.7.")
    is_final = code >= 500 and code != _OVER_A_LIMIT and not is_policy
    return DeliveryError(
        f"the mail server refused the address with {status}",
        Fault.PERMANENT if is_final else Fault.REFUSAL,
        is_own=code != _LOG_IN_FIRST,
    )


def _of_server(error: smtplib.SMTPResponseException) -> DeliveryError:
    code, words = error.smtp_code, error.smtp_error
    status = _status(code, words.encode() if isinstance(words, str) else words)
    if code < 500:
        return DeliveryError(f"the mail server answered {status}")
    refused = {
        smtplib.SMTPAuthenticationError: "the user or password",
        smtplib.SMTPSenderRefused: "the sender",
        smtplib.SMTPDataError: "the mail",
    }.get(type(error), "the connection")
    is_too_long = code == _OVER_A_LIMIT or status.endswith(" 5.3.4")
    return DeliveryError(
        f"the mail server refused {'so long a mail' if is_too_long else refused} with {status}",
        Fault.REFUSAL,
        may_be_too_long=is_too_long,
    )


def _status(code: int, words: bytes) -> str:
    """The reply's status codes without its words, which may repeat the login."""
    enhanced = _ENHANCED_STATUS.match(words)
    return f"{code} {enhanced[0].decode()}" if enhanced else str(code)
