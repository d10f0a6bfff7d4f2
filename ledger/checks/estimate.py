"""What the checks keep of a detail's latest assessment, so that a flush need not make another."""

import msgspec

from spanlife.alerts.model import Batch
from spanlife.core.times import SECOND_NS
from spanlife.ledger.life.assessment import Damage
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.summary import Total
from spanlife.store.stores import BridgeStore
from spanlife.store.timers import Timer

TIMER, CRACK_TIMER = "outlook", "crack"
STALE_SHARE = 0.005
"""An estimate is renewed once the measured damage, or the time in gaps, has moved by this share."""
_GAPS_STAND_NS = 3 * SECOND_NS


class Estimate(msgspec.Struct, frozen=True):
    """Stored as JSON with the detail's `outlook` timer: never rename a field."""

    estimated: float = 0.0
    """The damage in gaps and from past traffic."""
    gaps: float = 0.0
    measured: float = 0.0
    """The measured damage that those rest on."""
    missing_ns: int = 0
    """The time in gaps when they last moved."""
    gaps_stand_ns: int = 0
    """Until then, the frames that fill a new gap may still be on their way."""
    inspection_ns: int | None = None
    """When the next inspection was due. It stays put once that has passed."""
    batch: Batch | None = msgspec.field(default=None, name="summary_of")
    """The import or recount whose forecast is still to be judged."""
    doubted: bool = False
    """The last forecast rested on provisional samples, and was not judged."""
    judged: float = 0.0
    """The measured damage at the last forecast."""

    def damage(self, record: DetailRecord, total: Total) -> Damage:
        """Today's measured damage, with the estimated parts as they were last worked out."""
        settings = record.detail.settings
        prior = self.estimated - self.gaps if settings.past_traffic else settings.prior_damage
        return Damage.of(total, self.gaps, prior)

    def gaps_moved(self, total: Total) -> bool:
        return abs(total.span_ns - total.usable_ns - self.missing_ns) > STALE_SHARE * total.span_ns

    def renewed(
        self, record: DetailRecord, total: Total, damage: Damage, now_ns: int
    ) -> "Estimate":
        past = (damage.prior or 0.0) if record.detail.settings.past_traffic else 0.0
        renewed = msgspec.structs.replace(
            self, estimated=damage.gaps + past, gaps=damage.gaps, measured=damage.measured
        )
        if not self.gaps_moved(total):
            return renewed
        missing_ns, stand_ns = total.span_ns - total.usable_ns, now_ns + _GAPS_STAND_NS
        return msgspec.structs.replace(renewed, missing_ns=missing_ns, gaps_stand_ns=stand_ns)


def load(store: BridgeStore, detail: str) -> Estimate:
    return msgspec.convert(store.timers.load_state(Timer(TIMER, detail)) or {}, Estimate)


def save(store: BridgeStore, detail: str, estimate: Estimate) -> None:
    store.timers.save_state(Timer(TIMER, detail), estimate)


def reassess(store: BridgeStore, detail: str, now_ns: int, from_ns: int | None = None) -> None:
    """Have the service assess a detail anew, after an inspection, a correction or an answer.

    `from_ns` is the earliest time whose assessment has changed, if the past has changed too.
    """
    for kind in (CRACK_TIMER, TIMER):
        store.timers.due_by(Timer(kind, detail), now_ns)
    if from_ns is not None and (row := store.details.all().get(detail)):
        store.detail(row.key).influx_marks.mark_stale(from_ns)
