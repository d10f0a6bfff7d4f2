"""Why a message did not arrive, in words that hold no secret, and what that says of trying again.

A URL may hold a token anywhere, and libraries and servers repeat URLs in their errors. So no
error's text is passed on unless it is known to be free of them.
"""

import socket
import ssl
from enum import StrEnum

from spanlife.core.retry_after import retry_after_s

LONGEST_PAUSE_S = 4 * 3600.0
_PASSING = (408, 425, 429)
_PERHAPS_TOO_LONG = (400, 413, 414, 422)
_ABOUT_THE_TARGET = (400, 403, 404, 410)


class Fault(StrEnum):
    """How a receiver has failed. The names are stored: never rename one."""

    OUTAGE = "outage"
    """It cannot be reached, or cannot work just now."""
    REFUSAL = "refusal"
    """It said no, and probably will until someone mends something."""
    PERMANENT = "permanent"
    """It said that the recipient does not exist."""


class DeliveryError(ConnectionError):
    """A message did not arrive. The error's text is safe to log and to show."""

    def __init__(
        self,
        text: str,
        fault: Fault = Fault.OUTAGE,
        *,
        asked_s: float = 0.0,
        is_own: bool = False,
        may_be_too_long: bool = False,
    ) -> None:
        super().__init__(text)
        self.fault, self.may_be_too_long = fault, may_be_too_long
        self.asked_s = asked_s
        """How long the server asked to be left alone."""
        self.is_own = is_own
        """It concerns one recipient, and not the server or the login that they share."""


def of_status(status: int, retry_after: str | None) -> DeliveryError:
    hint = "; give the address that it redirects to" if status // 100 == 3 else ""
    fault = Fault.OUTAGE if status >= 500 or status in _PASSING else Fault.REFUSAL
    asked_s = retry_after_s(retry_after, LONGEST_PAUSE_S)
    return DeliveryError(
        f"it answered with HTTP status {status}{hint}",
        Fault.PERMANENT if status == 410 else fault,
        asked_s=asked_s,
        is_own=status in _ABOUT_THE_TARGET,
        may_be_too_long=status in _PERHAPS_TOO_LONG and not asked_s,
    )


def of_error(error: BaseException, timeout_s: float | None) -> DeliveryError:
    """Libraries wrap the system's error in their own, so its causes are searched too."""
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, TimeoutError):
            within = f"within {timeout_s:g} s" if timeout_s else "in time"
            return DeliveryError(f"it did not answer {within}")
        if isinstance(link, ssl.SSLCertVerificationError):
            return DeliveryError(f"its certificate was refused: {link.verify_message}")
        if isinstance(link, socket.gaierror):
            return DeliveryError("its host name is not known")
        if isinstance(link, OSError) and _is_the_systems(link):
            return DeliveryError(str(link.strerror))
        link = link.__cause__ or link.__context__
    return DeliveryError(f"the exchange failed ({type(error).__name__})")


def _is_the_systems(error: OSError) -> bool:
    """Any OSError with two arguments has a `strerror`, which may then be a server's words."""
    return type(error).__module__ in ("builtins", "ssl") and bool(error.strerror)
