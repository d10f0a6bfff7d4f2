"""The service's health and metrics."""

from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import Metric as Family
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector
from pydantic import BaseModel

from spanlife.api import errors
from spanlife.api.access import PUBLIC, Anyone
from spanlife.core.status import Status

router = APIRouter(tags=["Service"])
_process = ProcessCollector(registry=None)


class Health(BaseModel):
    healthy: bool
    warnings: list[str] | None = None
    """What has lost messages or could, although the service counts. For those signed in."""


@router.get(
    "/healthz", openapi_extra=PUBLIC, response_model=Health, response_model_exclude_none=True
)
async def health(request: Request, caller: Anyone) -> Health | Response:
    """200 once subscribed and able to commit. Otherwise 503, with the cause for those signed in."""
    status: Status = request.app.state.status
    trusted = caller is not None and caller.sees(None)
    if not (problems := status.problems()):
        warnings = [*status.stoppages(), *status.warnings()] if trusted else []
        return Health(healthy=True, warnings=warnings or None)
    return errors.reply(503, "; ".join(problems) if trusted else "send a token to see the cause")


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(request: Request) -> Response:
    """Prometheus text."""
    text = generate_latest(_Metrics(request.app.state.status))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _Metrics(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Family]:
        families: dict[str, Family] = {}
        for metric in self._status.metrics():
            name = f"spanlife_{metric.name}"
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Family(name.removesuffix("_total"), metric.help, kind)
            families[name].add_sample(name, dict(metric.labels), float(metric.value))
        yield from families.values()
        yield from _process.collect()
