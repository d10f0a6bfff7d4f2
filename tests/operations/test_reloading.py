"""A service's ledger takes another site, or keeps to some of its bridges."""

import pytest

from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.operations import reloading
from support.dashboard import bridge
from support.failing import (
    BRIDGES,
    DAMAGE,
    PAYLOADS,
    SITE,
    Service,
    stop_with_a_damaged_correction,
)
from support.ledger import dump, sql


def reload(service, **bridges):
    site = Site.model_validate({"bridges": bridges})
    changes = reloading.compare(service.site, site)
    service.committer.start_anew(touched := reloading.apply(service, site, changes, "Ada"))
    return touched


def test_only_what_is_edited_is_loaded_again_and_a_pinned_reader_keeps_its_site(tmp_path):
    with Service(tmp_path) as service:
        service.send(PAYLOADS)
        with service.pinned():
            north = bridge({"toe": {}, "weld": {}})
            assert reload(service, north=north, south=BRIDGES["south"]) == {"north"}
            assert reload(service, north=north) == {"south"}
            service.deliver()
            assert [detail.id for detail in service.details("north")] == ["weld"]
            assert [service.total(name, "weld").damage for name in BRIDGES] == [DAMAGE, DAMAGE]
        assert list(service.site.bridges) == ["north"]
        assert [total.damage for _, total in service.totals("north")] == [0, DAMAGE]


def test_an_edit_that_the_ledger_refuses_changes_nothing(tmp_path):
    stop_with_a_damaged_correction(tmp_path)
    with Service(tmp_path) as service:
        service.send(PAYLOADS[3:9])
        before = dump(service)
        with pytest.raises(ValueError, match="not counted yet"):
            reload(service, east=BRIDGES["south"], north=bridge({"weld": {"lowpass_hz": 10}}))
        assert (dump(service), service.site) == (before, SITE)
        service.send(PAYLOADS[9:])
        assert service.total("south", "weld").damage == DAMAGE
        reload(service, south=BRIDGES["south"])
        service.deliver()
        assert service.committer.failures == []


def test_keeping_to_some_bridges_removes_no_other(tmp_path, caplog):
    with Service(tmp_path) as service:
        service.send(PAYLOADS)
    for _ in range(2):
        with (
            Ledger(SITE, tmp_path, as_service=True, bridges=["north"]) as service,
            Ledger(SITE, tmp_path) as beside,
        ):
            assert list(service.site.bridges) == list(beside.site.bridges) == ["north"]
            with service.reading() as store:
                assert store.bridge("south").spool.backlog() == []
        with Ledger(SITE, tmp_path) as command:
            assert command.total("south", "weld").damage == DAMAGE
    with Ledger(SITE, tmp_path, as_service=True), Ledger(SITE, tmp_path) as beside:
        assert list(beside.site.bridges) == ["north", "south"]
        assert sql(beside, "SELECT action FROM audit WHERE action NOT LIKE 'alert%'") == []
    assert "has changed" not in caplog.text
