"""Checks of a request that many operations share. Each raises ValueError."""


def require_period(start_ns: int, end_ns: int) -> None:
    if end_ns <= start_ns:
        raise ValueError("the period must end after it starts")


def require_name_and_reason(who: str, why: str) -> None:
    if not (who.strip() and why.strip()):
        raise ValueError("a correction needs a name and a reason for the audit log")
