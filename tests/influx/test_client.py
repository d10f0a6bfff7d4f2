import gzip
import math
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter, line, series_key
from support.servers import HOST, InfluxDB, VictoriaMetrics, Webhook, free_port

NOON_S = 1_777_636_800


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx"), http=["max-body-size = 2000"]) as server:
        yield server


def writer(url, **settings):
    return InfluxWriter(InfluxSettings(**{"url": url, "bucket": "bridges", "api": "v1"} | settings))


def points(measurement, count, first_s=NOON_S):
    return [line(measurement, {"v": number}, first_s + number) for number in range(count)]


def stored(influx, source):
    return [row["v"] for row in influx.query(f"SELECT v FROM {source}")]


def failure(influx_writer):
    with pytest.raises(InfluxUnavailable) as caught:
        influx_writer.write(points("m", 2))
    return caught.value


def test_numbers_and_names_arrive_unchanged(influx):
    series = series_key("plain", bridge='a b,c=d"µ')
    values = [1, np.float64(1 / 3), 1e-300, 2.5e21]
    lines = [line(series, {"v": v, "w": math.nan, "x": None}, n + 1) for n, v in enumerate(values)]
    assert writer(influx.url).write(lines) == []
    assert influx.query("SELECT * FROM plain") == [
        {"time": (n + 1) * 10**9, "bridge": 'a b,c=d"µ', "v": v} for n, v in enumerate(values)
    ]


@pytest.mark.parametrize("name", ["two\nlines", "ends\\", ""])
def test_a_name_that_would_be_altered_is_refused(name):
    with pytest.raises(ValueError, match="cannot carry"):
        series_key("m", bridge=name)


def test_malformed_lines_and_type_conflicts_are_isolated(influx):
    writer(influx.url).write([f"mixed n=1i {NOON_S}000000000"])
    good, bad = points("mixed", 40), ["mixed v=oops 1", line("mixed", {"n": 1}, NOON_S)]
    refused = writer(influx.url).write([*good[:7], bad[0], *good[7:30], bad[1], *good[30:]])
    assert [each.lines for each in refused] == [[bad[0]], [bad[1]]]
    assert "type conflict" in refused[1].reason
    assert stored(influx, "mixed") == list(range(40))


def test_points_past_retention_are_set_aside_in_bulk(influx):
    influx.query("CREATE RETENTION POLICY short ON bridges DURATION 1d REPLICATION 1")
    old, new = points("aged", 100, first_s=10**9), points("aged", 3, int(time.time()))
    refused = writer(influx.url, bucket="bridges/short").write(old + new)
    assert [text for each in refused for text in each.lines] == old
    assert len(refused) < 8
    assert stored(influx, "short.aged") == [0, 1, 2]


def test_a_request_that_is_too_large_is_split(influx):
    assert writer(influx.url).write(points("large", 3000)) == []
    assert stored(influx, "large") == list(range(3000))


def test_a_missing_database_or_the_wrong_api_is_a_matter_of_settings(influx):
    for settings, words in [({"bucket": "absent"}, "not found"), ({"api": "v2"}, 'api = "v1"')]:
        error = failure(writer(influx.url, **settings))
        assert error.wrong_settings and words in str(error)


def test_a_password(tmp_path):
    with InfluxDB(tmp_path) as server:
        server.query("CREATE USER me WITH PASSWORD 'hunter2' WITH ALL PRIVILEGES")
        server.http, server.database = ["auth-enabled = true"], None
        server.restart()
        assert writer(server.url, user="me", password="hunter2").write(points("m", 1)) == []
        error = failure(writer(server.url, user="me", password="hunter3"))
    assert error.wrong_settings and "401" in str(error) and "hunter" not in str(error)


def test_the_v2_protocol(tmp_path):
    with VictoriaMetrics(tmp_path) as server:
        lines = points(series_key("fatigue", bridge="north"), 3, first_s=1_700_000_000)
        assert writer(server.url, api="v2", token="t").write(lines) == []
        (series,) = server.wait_for("fatigue_v")
    assert series["metric"]["bridge"] == "north"
    assert series["values"] == [0, 1, 2]
    assert series["timestamps"][0] == 1_700_000_000_000


def test_a_v2_request_and_status_422():
    def answer(request):
        return 422 if b"v=2.0" in gzip.decompress(request.body) else 204

    with Webhook(answer) as server:
        (refused,) = writer(server.url, api="v2", org="a b", token="t").write(points("m", 4))
    assert refused.lines == [f"m v=2.0 {NOON_S + 2}000000000"]
    assert server.requests[0].path == "/api/v2/write?org=a+b&bucket=bridges"
    assert server.requests[0].headers["Authorization"] == "Token t"


@pytest.mark.parametrize(
    ("reply", "wrong_settings", "wait_s"),
    [
        ((429, {"Retry-After": 7}, b""), False, 7),
        ((503, {"retry-after": 30}, b""), False, 30),
        ((503, {"Retry-After": "soon"}, b""), False, 0),
        ((502, {}, b"\xff"), False, 0),
        (500, False, 0),
        (401, True, 0),
        (403, True, 0),
        (404, True, 0),
        ((301, {"Location": "/elsewhere"}, b""), True, 0),
        ((400, {}, b'{"message": "Please provide either orgID or org"}'), True, 0),
        ((200, {"Content-Type": "text/html"}, b"<html>"), True, 0),
    ],
)
def test_answers_that_keep_the_data(reply, wrong_settings, wait_s):
    with Webhook(reply) as server:
        error = failure(writer(server.url, api="v2"))
    assert (error.wrong_settings, error.wait_s) == (wrong_settings, wait_s)
    assert len(server.requests) == 1


def test_a_write_to_a_dead_or_hung_server_never_seems_to_succeed():
    assert "Connection refused" in str(failure(writer(f"http://{HOST}:{free_port()}")))
    with socket.create_server((HOST, 0)) as hung:
        error = failure(writer(f"http://{HOST}:{hung.getsockname()[1]}", timeout_s=0.1))
    assert "Timeout" in str(error) and not error.wrong_settings


def test_the_client_is_not_imported_until_it_is_needed():
    script = "import sys, spanlife.influx.client; sys.exit('influxdb_client' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
