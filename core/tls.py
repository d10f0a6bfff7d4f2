"""A client's side of TLS, from the keys that the site file's tables share."""

import ssl
from pathlib import Path
from typing import Protocol

from spanlife.core.secrets import Secret


class Certificates(Protocol):
    @property
    def ca_file(self) -> Path | None: ...
    @property
    def cert_file(self) -> Path | None: ...
    @property
    def key_file(self) -> Path | None: ...
    @property
    def key_password(self) -> Secret | None: ...


def client_context(settings: Certificates) -> ssl.SSLContext:
    file = settings.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := settings.cert_file:
            # Without a password, OpenSSL would ask for one on the terminal.
            password = settings.key_password.reveal() if settings.key_password else ""
            context.load_cert_chain(file, settings.key_file, password)
    except OSError as error:
        key = f" with its key {settings.key_file or ''}" if file == settings.cert_file else ""
        raise ValueError(f"cannot load the certificate {file}{key}: {error.strerror}") from None
    return context


def require_certificate_for_key(settings: Certificates) -> None:
    if (settings.key_file or settings.key_password) and not settings.cert_file:
        raise ValueError("key_file and key_password need a cert_file")
