"""The site file's `[http]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from spanlife.core.secrets import SitePath
from spanlife.core.settings import Table


class HttpSettings(Table):
    cert_file: SitePath | None = None
    """Turns on HTTPS. It is in PEM form, with any intermediate certificates after the
    server's own."""
    key_file: SitePath | None = None
    """The certificate's key, with no passphrase. Leave it out if the key is in `cert_file`."""
    sign_in_days: Annotated[float, Field(gt=0, le=366)] = 30.0
    """How long a browser stays signed in."""

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file, the certificate that goes with it")
        return self
