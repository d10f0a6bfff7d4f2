"""The service's own clock is ahead, and is then put back."""

from contextlib import ExitStack

import pytest

from spanlife.ledger.checks import estimate
from spanlife.ledger.intake import import_frames
from support.alerting import HOOK, Watched, strain, watched_site
from support.ledger import DAY, HOUR, MINUTE, MONDAY, SECOND, feed, frame, sql

NOW = MONDAY + HOUR


class Service(Watched):
    way = "service"


@pytest.fixture(params=[(DAY, False), (365 * DAY, False), (DAY, True), (365 * DAY, True)])
def clock(request, tmp_path):
    """Opens a service whose clock is ahead, and puts that back while it runs or between runs."""
    ahead_ns, restarts = request.param

    class Clock:
        def ahead(self, site):
            self.service = stack.enter_context(Service(site, tmp_path, NOW + ahead_ns))
            return self.service

        def put_back(self):
            if restarts:
                stack.close()
                self.service = stack.enter_context(Service(self.service.site, tmp_path))
            self.service.now_ns = NOW
            self.service.wait(0)
            return self.service

    with ExitStack() as stack:
        yield Clock()


def test_silence_is_told_in_its_usual_time(clock):
    service = clock.ahead(watched_site())
    feed(service, [frame(strain(1))])
    service.wait(60)
    service = clock.put_back()
    service.wait(800)
    assert service.kinds() == []
    service.wait(180)
    assert service.kinds() == ["silence"]


def test_a_silence_that_was_told_stands_and_escalates_in_its_usual_time(clock):
    service = clock.ahead(watched_site(alerts={"escalate_after_h": 2}))
    feed(service, [frame(strain(1))])
    service.wait(1000)
    service = clock.put_back()
    service.wait(7100)
    assert [message["event"] for message in service.messages()] == ["raised"]
    service.wait(200)
    assert [message["event"] for message in service.messages()] == ["escalated"]
    feed(service, [frame(strain(1), MONDAY + SECOND)])
    service.wait(60)
    assert service.kinds() == []


def test_forecasts_and_every_other_timer_run_again(clock):
    service = clock.ahead(watched_site(overload_mpa=40))
    feed(service, [frame(strain(20, (10, 48))), frame(strain(20), MONDAY + 10 * MINUTE)])
    service.flush()
    service = clock.put_back()
    [(latest_ns,)] = sql(service, "SELECT max(due_ns) FROM duties")
    assert latest_ns <= NOW + HOUR
    with service.reading() as store:
        assert estimate.load(store.bridge("north"), "weld").gaps_stand_ns < NOW + MINUTE


def test_an_import_and_the_next_digest_are_told(clock):
    receivers = {"planner": HOOK["planner"] | {"digest": "friday"}}
    alerts = {"disabled_alerts": ["silence"], "escalate_after_h": 1000}
    service = clock.ahead(watched_site(overload_mpa=40, receivers=receivers, alerts=alerts))
    service.wait(0)
    import_frames(service, "north", [frame(strain(20, (10, 48)))])
    assert service.messages() == []
    service = clock.put_back()
    service.wait(60)
    assert len(service.messages()) == 1
    service.wait(7 * 86_400)
    assert [message["event"] for message in service.messages()] == ["digest"]
