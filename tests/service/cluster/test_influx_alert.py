import pytest

from spanlife.core.times import MINUTE_NS
from spanlife.operations.alerting import influx_reach
from support.failing import SITE
from support.partitions import Partitioned


@pytest.mark.parametrize("ending", ["it recovers", "it no longer writes"])
def test_the_alert_stays_open_while_any_partition_fails(schemas, tmp_path, ending):
    def judge(worker, cause):
        with worker.writing() as transaction:
            failing = (fleet.now_ns, cause) if cause else None
            is_any_failing = influx_reach.judge(transaction, failing, at_once=True)
        with fleet.command.reading() as store:
            return is_any_failing, [one.subject.key for one in store.alerts.find()]

    with Partitioned(schemas, tmp_path, SITE, {"north": 0, "south": 1}) as fleet:
        north, south = fleet.worker("one", 0), fleet.worker("two", 1)
        assert judge(north, "no route") == (True, ["InfluxDB"])
        assert judge(south, "no route") == (True, ["InfluxDB"])
        assert judge(north, None) == (True, ["InfluxDB"])
        if ending == "it recovers":
            assert judge(south, None) == (False, [])
        else:
            fleet.now_ns += 11 * MINUTE_NS
            assert judge(north, None) == (False, [])
