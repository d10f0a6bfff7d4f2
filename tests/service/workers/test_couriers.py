"""Each recipient's deliveries, against real servers, on a clock that the test moves."""

import gzip
import json
import sqlite3
import time
from contextlib import closing
from email.utils import formatdate
from pathlib import Path

import pytest

from spanlife.alerts.notify.messages import notice
from spanlife.operations.alerting import receivers
from spanlife.service.workers.couriers import Courier, Couriers
from spanlife.service.workers.delivery import outbox_metrics
from spanlife.store.errors import StoreUnavailable
from spanlife.store.ledger_file import FILE_NAME
from support.ledger import MONDAY
from support.receivers import MailServer, Post
from support.servers import HOST, Mosquitto, Webhook, free_port

ANN, BOB, EVE = "ann@example.org", "bob@example.org", "eve@example.org"
NO_SUCH_USER = "550 5.1.1 No such user"
FORMAT_1 = Path(__file__).parents[2] / "store/ledgers/format-1.sqlite.gz"
HOUR_S, WEEK_S = 3600, 7 * 86_400


def titles(requests):
    return [request.json()["title"] for request in requests]


def plain(subjects):
    """Without those of alerts."""
    return [subject for subject in subjects if not subject.startswith("[")]


@pytest.mark.parametrize(
    "query",
    [f"to={BOB},{ANN},{EVE}", f"to={ANN},{EVE}&cc={BOB}", f"to={BOB}&cc={ANN}&bcc={EVE},{ANN}"],
)
def test_a_bounced_address_is_given_up_and_the_others_get_each_mail_once(tmp_path, query):
    with MailServer({BOB: NO_SUCH_USER}) as server, Webhook() as hook:
        urls = {"duty": server.url(query), "hook": hook.url}
        with Post(tmp_path, **urls) as post:
            post.queue("duty", "one", "two", alert="a")
            post.round()
        with Post(tmp_path, **urls) as post:
            post.queue("duty", "three", alert="a")
            post.round(WEEK_S)
            (failing,) = post.standing("duty").failing
            metrics = {(m.name, m.labels.get("receiver")): m.value for m in outbox_metrics(post)}
    for address in (ANN, EVE):
        assert plain(server.subjects(address)) == ["one", "two", "three"]
        (told,) = (mail for mail in server.of(address) if "[critical]" in mail["Subject"])
        assert f"given up on receiver duty ({BOB})" in told.get_content()
    assert server.asked.count(BOB) == 1
    assert (failing.label, failing.given_up) == (BOB, True) and "550 5.1.1" in failing.problem
    assert [(r.json()["kind"], r.json()["severity"]) for r in hook.requests] == [
        ("unreachable", "critical")
    ]
    assert [metrics["given_up_recipients", name] for name in urls] == [1, 0]


@pytest.mark.parametrize("remedy", ["retry", "new address", "removal", "discard"])
def test_each_way_to_settle_an_address_that_was_given_up(tmp_path, remedy):
    path = tmp_path / "url"
    with (
        MailServer({BOB: NO_SUCH_USER}) as server,
        Post(tmp_path, duty={"file": str(path)}) as post,
    ):
        path.write_text(server.url(f"to={ANN},{BOB}"))
        post.queue("duty", "one", "two")
        post.round()
        assert post.kinds() == ["unreachable"]
        if remedy == "retry":
            server.refusals.clear()
            receivers.retry(post, "duty", "ada")
        elif remedy == "discard":
            assert receivers.discard(post, "duty", "ada") == 3
            server.refusals.clear()
        else:
            path.write_text(server.url(f"to={ANN}" if remedy == "removal" else f"to={EVE},{ANN}"))
        post.round()
        assert (post.kinds(), post.standing("duty").waiting) == ([], 0)
        with closing(sqlite3.connect(post.file.path)) as db:
            actions = {action for (action,) in db.execute("SELECT action FROM audit")}
            left = db.execute("SELECT 1 FROM deliveries UNION SELECT 1 FROM delivery_failures")
            assert left.fetchall() == []
    assert ("messages-dropped" in actions) == (remedy in ("removal", "discard"))
    heir = {"retry": BOB, "new address": EVE}.get(remedy)
    for address in (ANN, BOB, EVE):
        expected = ["one", "two"] if address in (ANN, heir) else []
        assert sorted(plain(server.subjects(address))) == expected


@pytest.mark.parametrize("reply", ["450 4.2.0 Greylisted", "552 5.2.2 Full", "554 5.7.1 No relay"])
def test_an_address_that_is_refused_for_now_is_not_given_up(tmp_path, reply):
    with (
        MailServer({BOB: reply}) as server,
        Post(tmp_path, a=server.url(f"to={ANN},{BOB}")) as post,
    ):
        post.queue("a", "one")
        post.round()
        assert (server.subjects(ANN), server.subjects(BOB), post.kinds()) == (["one"], [], [])
        post.round(901)
        assert BOB in server.of(ANN)[1].get_content()
        server.refusals.clear()
        post.round(4 * HOUR_S)
        assert (post.kinds(), post.standing("a").waiting) == ([], 0)
    assert plain(server.subjects(ANN)) == plain(server.subjects(BOB)) == ["one"]


def test_an_entry_that_is_no_address_is_not_dropped_in_silence(tmp_path):
    with (
        MailServer() as server,
        Post(tmp_path, a=server.url(f"to={ANN}&cc=bob.example.org")) as post,
    ):
        post.queue("a", "one")
        post.round()
        assert post.standing("a").problem == "entry 1 of cc: it is not a mail address"
        assert (post.kinds(), plain(server.subjects(ANN))) == (["unreachable"], ["one"])


@pytest.mark.parametrize("mended_in", ["the url", "the server"])
def test_a_wrong_password_is_one_alert_and_loses_nothing(tmp_path, caplog, mended_in):
    path = tmp_path / "url"
    with MailServer(password="right") as server, Post(tmp_path, a={"file": str(path)}) as post:
        path.write_text(server.url(f"to={ANN},{BOB}", "me:hunter2@"))
        post.queue("a", "one", "two", "three", alert="a")
        for _ in range(10):
            post.round(4 * HOUR_S)
        logins = server.logins
        post.round(HOUR_S)
        assert server.logins == logins == 20
        (alert,) = post.found()
        assert "refused the user or password with 535" in alert.finding.summary
        if mended_in == "the url":
            path.write_text(server.url(f"to={ANN},{BOB}", "me:right@"))
            post.round()
        else:
            server.password = "hunter2"
            post.round(3 * HOUR_S)
        assert post.kinds() == []
    assert server.subjects(ANN) == server.subjects(BOB) == ["one", "two", "three"]
    assert "hunter2" not in caplog.text
    assert b"hunter2" not in (tmp_path / FILE_NAME).read_bytes()


def test_another_services_targets_succeed_or_fail_alone(tmp_path):
    def answer(request):
        return 403 if request.json()["topic"] == "hunter2" else (200, {}, b"{}")

    with Webhook(answer) as ntfy:
        url = f"ntfy://{HOST}:{ntfy.port}/hunter2/works?mode=private"
        with Post(tmp_path, a=url) as post:
            post.queue("a", "one", "two", alert="a")
            post.round()
            post.round(60)
            assert post.standing("a").problem == "target 1: it answered with HTTP status 403"
    assert [(r.json()["topic"], r.json()["title"]) for r in ntfy.accepted()] == [
        ("works", "one"),
        ("works", "two"),
    ]
    assert len(ntfy.requests) == 4


def test_several_urls_in_one_receiver_succeed_or_fail_alone(tmp_path):
    with Webhook(500) as bad, Webhook() as good:
        urls = f"json://{HOST}:{bad.port}, json://{HOST}:{good.port}"
        with Post(tmp_path, a=urls) as post:
            post.queue("a", "one")
            post.round()
            post.round(901)
            assert "URL 1: it answered with HTTP status 500" in post.found()[0].finding.summary
    assert (len(bad.requests), titles(good.requests)) == (2, ["one"])


@pytest.mark.parametrize("scheme", ["http", "json"])
@pytest.mark.parametrize(
    ("header", "wait_s"), [("3600", HOUR_S), ("date", HOUR_S), ("31536000", 4 * HOUR_S)]
)
def test_retry_after_holds_back_even_new_messages(tmp_path, scheme, header, wait_s):
    header = formatdate(time.time() + HOUR_S, usegmt=True) if header == "date" else header
    with (
        Webhook(replies=[(429, {"Retry-After": header}, b"")]) as hook,
        Post(tmp_path, a=f"{scheme}://{HOST}:{hook.port}") as post,
    ):
        post.queue("a", "one")
        post.round()
        post.queue("a", "two")
        post.round(wait_s - 300)
        assert (len(hook.requests), post.kinds()) == (1, ["unreachable"])
        post.round(300)
    assert sorted(titles(hook.accepted())) == ["one", "two"]


@pytest.mark.parametrize("header", ["soon", "-5", "Thu, 01 Jan 1998 00:00:00 GMT", "9" * 5000])
def test_a_retry_after_that_makes_no_sense_is_ignored(tmp_path, header):
    with (
        Webhook(replies=[(503, {"Retry-After": header}, b"")]) as hook,
        Post(tmp_path, a=hook.url) as post,
    ):
        post.queue("a", "one")
        post.round()
        post.round(0.5)
    assert titles(hook.accepted()) == ["one"]


@pytest.mark.parametrize("scheme", ["http", "json"])
def test_a_webhook_that_is_gone_is_given_up_until_someone_retries(tmp_path, scheme):
    with (
        Webhook(replies=[410]) as hook,
        Webhook() as other,
        Post(tmp_path, a=f"{scheme}://{HOST}:{hook.port}", b=other.url) as post,
    ):
        post.queue("a", "one")
        post.round()
        post.queue("a", "two")
        post.round(-HOUR_S)
        post.round(WEEK_S)
        assert len(hook.requests) == 1
        assert receivers.retry(post, "a", "ada") == 2
        post.round()
    assert sorted(titles(hook.accepted())) == ["one", "two"]
    assert [request.json()["event"] for request in other.requests] == ["raised", "resolved"]
    assert "given up on receiver a" in other.requests[0].json()["summary"]


def test_a_refusal_backs_off_to_hours_but_news_is_tried_at_once(tmp_path):
    with Webhook(404) as hook, Post(tmp_path, a=hook.url) as post:
        post.queue("a", "one", alert="a")
        post.round()
        for pause_s in (0.5, 2, 8, 32, 128, 512, 2048, 8192, 4 * HOUR_S, 4 * HOUR_S):
            before = len(hook.requests)
            post.round(pause_s - 0.25)
            assert len(hook.requests) == before
            post.round(0.25)
            assert len(hook.requests) == before + 1
        hook.status = 200
        post.queue("a", "worse", alert="a")
        post.round()
    assert titles(hook.accepted()) == ["one", "worse"]


@pytest.mark.parametrize("scheme", ["http", "json", "mqtt", "mailto"])
def test_a_receiver_that_cannot_be_reached_is_tried_every_30_s(tmp_path, scheme):
    query = f"?from={ANN}" if scheme == "mailto" else ""
    with Post(tmp_path, a=f"{scheme}://{HOST}:{free_port()}{query}") as post:
        post.queue("a", "one")
        waits_s = [post.round()]
        for _ in range(9):
            waits_s.append(post.round(waits_s[-1]))
        with post.reading() as store:
            (queue,) = store.outbox.recipient_queues("a")
    assert waits_s == [0.5, 1, 2, 4, 8, 16, 30, 30, 30, 30]
    assert queue.failure.attempts == 10 and "Connection refused" in queue.problem


def test_a_message_that_is_always_refused_delays_none_that_met_an_outage(tmp_path):
    is_down = False

    def answer(request):
        return 503 if is_down else 400 if request.json()["title"] == "odd" else 200

    with Webhook(answer) as hook, Post(tmp_path, a=hook.url) as post:
        post.queue("a", "odd")
        for _ in range(10):
            post.round(4 * HOUR_S)
        is_down = True
        post.queue("a", "urgent")
        for _ in range(12):
            post.round(30)
        assert receivers.discard(post, "a", "ada") == 1
        is_down = False
        post.round(30)
    assert titles(hook.accepted()) == ["urgent"]


def test_a_clock_that_is_put_back_does_not_lengthen_a_pause(tmp_path):
    with Webhook(replies=[503]) as hook, Post(tmp_path, a=hook.url) as post:
        post.queue("a", "one")
        post.round()
        post.round(-WEEK_S)
    assert titles(hook.accepted()) == ["one"]


def test_a_login_that_a_broker_refuses_backs_off(tmp_path):
    with Mosquitto(tmp_path, anonymous=False) as broker, Post(tmp_path, a=broker.url) as post:
        post.queue("a", "one")
        assert [post.round(), post.round(0.5), post.round(2)] == [0.5, 2, 8]


def test_a_full_disk_causes_no_repeat(tmp_path, monkeypatch):
    def full():
        raise StoreUnavailable("database or disk is full")

    with Webhook() as hook, Post(tmp_path, a=hook.url) as post:
        post.queue("a", "one")
        courier = Courier(Couriers(post, "a"), "")
        with monkeypatch.context() as patch:
            patch.setattr(post, "writing", full)
            for _ in range(3):
                with pytest.raises(StoreUnavailable):
                    courier.turn()
        courier.turn()
        assert (len(hook.requests), post.standing("a").waiting) == (1, 0)


def test_what_a_ledger_of_format_1_had_queued_is_delivered(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress(FORMAT_1.read_bytes()))
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        assert db.execute("PRAGMA user_version").fetchall() == [(1,)]
        for title, attempts, problem in (("one", 900, "it refused"), ("two", 0, None)):
            db.execute(
                "INSERT INTO outbox VALUES (NULL, 'a', 'x', ?, ?, ?, ?)",
                (MONDAY, attempts, problem, json.dumps(notice("test", title, "Text.", 0, None))),
            )
    with MailServer() as server, Post(tmp_path, a=server.url(f"to={ANN},{BOB}")) as post:
        with post.reading() as store:
            assert store.outbox.queues() == {"a": (2, MONDAY, "it refused")}
        post.round()
        assert post.standing("a").waiting == 0
    assert plain(server.subjects(ANN)) == plain(server.subjects(BOB)) == ["one", "two"]
