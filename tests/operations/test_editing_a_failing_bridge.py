"""What arrived under one site file is never dropped or rescaled by the next."""

import pytest

from spanlife.ledger.site import Site
from support.dashboard import bridge
from support.failing import (
    DAMAGE,
    NORTH,
    PAYLOADS,
    Service,
    allow_for_damage,
    damage_a_correction,
    stop_with_a_damaged_correction,
)
from support.ledger import (
    sql,
)


def north(**weld):
    """The damage goes to `toe`, so that only the hold stands in the way of an edit to `weld`."""
    return bridge({"weld": {"overload_mpa": 80} | weld, "toe": {}})


BRIDGES = {"north": north(), "south": bridge({"weld": {"overload_mpa": 80}})}
SITE = Site.model_validate({"bridges": BRIDGES})


def test_a_held_bridge_can_be_taken_out_of_the_site_file_but_not_recounted(tmp_path):
    stop_with_a_damaged_correction(tmp_path, site=SITE, detail="toe")
    edited = BRIDGES | {"north": north(factor=2)}
    with pytest.raises(ValueError, match=r"bridges\.north cannot change.*damaged"):
        Service(tmp_path, Site.model_validate({"bridges": edited}))
    for bridges in (BRIDGES | {"south": edited["north"]}, {"south": edited["north"]}):
        with Service(tmp_path, Site.model_validate({"bridges": bridges})) as service:
            service.deliver()
            assert len(service.committer.failures) == len(bridges) - 1


def recalibrated():
    edited = north()
    edited["gauges"]["g1"]["calibration"] = 0.5
    return Site.model_validate({"bridges": BRIDGES | {"north": edited}})


def test_kept_messages_are_counted_before_a_new_calibration_applies(tmp_path):
    mend = stop_with_a_damaged_correction(tmp_path, site=SITE, detail="toe")
    with Service(tmp_path, SITE) as service:
        service.send(PAYLOADS[3:])
    sql(service, mend)
    with pytest.raises(ValueError, match="before this edit are not counted yet"):
        Service(tmp_path, recalibrated())
    with Service(tmp_path, SITE) as service:
        service.catch_up()
    with Service(tmp_path, recalibrated()) as service:
        assert service.total("north", "weld").damage == DAMAGE


def test_a_damaged_bridge_that_returns_to_the_file_still_has_its_backlog(tmp_path):
    with Service(tmp_path, SITE) as service:
        allow_for_damage(service, "toe")
        service.deliver(*((NORTH, payload) for payload in PAYLOADS), timers=False)
        mend = damage_a_correction(service)
    with Service(tmp_path, Site.model_validate({"bridges": {"south": BRIDGES["south"]}})):
        pass
    sql(service, mend)
    with pytest.raises(ValueError, match="before this edit are not counted yet"):
        Service(tmp_path, recalibrated())
    with Service(tmp_path, SITE) as service:
        service.wait(300)
        with service.record("north", "weld") as record:
            assert record.total().damage == DAMAGE


def test_a_limit_or_a_curve_may_be_added_while_a_bridge_is_held(tmp_path):
    with Service(tmp_path, SITE) as service:
        allow_for_damage(service, "toe")
        service.deliver(*((NORTH, payload) for payload in PAYLOADS), timers=False)
        mend = damage_a_correction(service)
    bridges = BRIDGES | {"north": north(overload_mpa=70)}
    curves = {"mine": {"strength_mpa": 80}}
    with Service(tmp_path, Site.model_validate({"bridges": bridges, "curves": curves})) as service:
        service.deliver()
        sql(service, mend)
        service.catch_up()
        assert service.total("north", "weld").damage == DAMAGE
