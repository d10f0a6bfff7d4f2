from spanlife.operations.cluster import standing
from spanlife.service.cluster.chores import SiteDuties
from spanlife.store.partitions.partitions import SITE as SITE_PARTITION
from spanlife.store.partitions.partitions import Report
from support.failing import SITE
from support.partitions import Partitioned


def test_a_partition_that_commits_nothing_raises_an_alert_until_it_does(schemas, tmp_path):
    def alerts_after(ages_s):
        with fleet.command.storage.unfenced() as store:
            for number, age_s in zip((0, 1, SITE_PARTITION), ages_s, strict=True):
                assert store.partitions.report(number, "one", Report("one", age_s, None))
        duties._watch()
        with fleet.command.reading() as store:
            return [(one.finding.severity, one.finding.summary) for one in store.alerts.find()]

    with Partitioned(schemas, tmp_path, SITE, {"north": 0, "south": 1}) as fleet:
        fleet.sql("UPDATE partitions SET writer = 'one'")
        duties = SiteDuties(fleet.command, fleet.command)
        assert alerts_after([1, 31, 1]) == [], "the other workers get time to start"
        duties._since_s -= standing.STALLED_S
        assert alerts_after([1, 25, 1]) == []
        [(severity, summary)] = alerts_after([1, 31, 1])
        assert severity == "critical"
        assert "partition 1, so the figures of 1 bridge may be too low" in summary
        assert alerts_after([1, 1, 1]) == []
