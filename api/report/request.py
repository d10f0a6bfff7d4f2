"""What a report is asked to show."""

from dataclasses import dataclass
from datetime import tzinfo

from spanlife.api.views.period import WHOLE_RECORD, Period
from spanlife.ledger.portfolio import Paper, StressUnit

_LONGEST_NAME = 100


@dataclass(frozen=True, slots=True)
class Request:
    """What is None comes from the site file's `[owner]`."""

    bridges: tuple[str, ...]
    period: Period = WHOLE_RECORD
    """Widened to whole hours, it selects the record shown. Lives are as of now."""
    unit: StressUnit | None = None
    zone: tzinfo | None = None
    paper: Paper | None = None
    prepared_by: str = ""
    checked_by: str = ""
    revision: str = ""
    is_issued: bool = False
    is_summary: bool = False
    """Without a section for each detail."""
    is_simulated: bool = False

    def __post_init__(self) -> None:
        if max(map(len, (self.prepared_by, self.checked_by, self.revision))) > _LONGEST_NAME:
            raise ValueError(f"a name or a revision has {_LONGEST_NAME} characters at most")
