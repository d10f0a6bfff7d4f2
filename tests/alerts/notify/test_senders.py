import base64
import email
import email.policy
import hmac
import logging
import socket
import ssl
import threading

import pytest
import trustme
from aiosmtpd.controller import Controller

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.model import Alert, Context, Finding, Subject
from spanlife.alerts.notify import digest, messages, senders
from spanlife.alerts.notify.failures import DeliveryError
from spanlife.alerts.settings import ReceiverSettings
from spanlife.core.times import parse_time
from spanlife.ingest.mqtt import Connection
from spanlife.ingest.settings import MqttSettings
from support.servers import HOST, Mosquitto, Webhook, free_port, wait_until

NAME = "Sør <b>bru</b>; a,b\r\nBcc: other@example.org"


def change(kind=AlertKind.OVERLOAD, detail="weld", step=Step.RAISED, severity="critical", **fields):
    finding = Finding(Severity(severity), 0, "It was heavy.", "Inspect.")
    alert = Alert(Subject(kind, "north", detail), 0, finding, Context(NAME), 0, **fields)
    return Transition(step, alert)


def routed(changes, summary_of=None, **receivers):
    settings = {n: ReceiverSettings(url="mailto://127.0.0.1", **r) for n, r in receivers.items()}
    return list(messages.route(changes, settings, 0, summary_of))


MESSAGE = routed([change()], all={})[0][1]


def test_receivers_choose_by_bridge_kind_and_severity():
    heard = routed(
        [change(severity="warning")],
        all={},
        north={"bridges": ["north"], "kinds": ["overload"], "min_severity": "warning"},
        south={"bridges": ["south"]},
        gauges={"kinds": ["silence"]},
        night={"min_severity": "critical"},
        chief={"only": "escalations"},
        weekly={"only": "digest"},
    )
    assert [name for name, _ in heard] == ["all", "north"]


def test_an_escalation_goes_to_the_second_receiver_or_else_reminds_the_first():
    escalation = [change(step=Step.ESCALATED, escalated=True)]
    assert [n for n, _ in routed(escalation, first={}, chief={"only": "escalations"})] == ["chief"]
    assert [n for n, _ in routed(escalation, first={})] == ["first"]


def test_many_changes_at_once_are_one_message_led_by_the_gravest():
    ((_, together),) = routed([change(detail=f"d{i}") for i in range(9)], all={})
    assert len(together["also"]) == 8
    mixed = [change(AlertKind.DAMAGE, severity="warning"), change()]
    assert len(routed(mixed, all={})) == 2
    ((_, summary),) = routed(mixed, "an import", all={})
    assert (summary["kind"], summary["also"][0]["kind"]) == ("overload", "damage")


@pytest.mark.parametrize("url", ["http://127.0.0.1", "mqtt://127.0.0.1"])
@pytest.mark.parametrize("summary_of", [None, "an import"])
def test_a_program_gets_each_alert_on_its_own_short_of_a_storm(url, summary_of):
    def also(count):
        changes = [change(detail=f"d{i}") for i in range(count)]
        heard = messages.route(changes, {"hook": ReceiverSettings(url=url)}, 0, summary_of)
        return [len(message["also"]) for _, message in heard]

    assert (also(10), also(11)) == ([0] * 10, [10])


def test_the_signature_is_that_of_the_standard_webhooks_example():
    secret, message_id = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek"
    signature = senders.signature(secret, message_id, 1614265330, b'{"test": 2432232314}')
    assert signature == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_a_webhook_gets_one_signed_alert():
    with Webhook() as hook:
        url = f"http://me:p%40ss@{HOST}:{hook.port}/hook?a=1"
        senders.send(ReceiverSettings(url=url, secret="key"), MESSAGE)
    (request,) = hook.requests
    assert (request.path, request.json()["bridge_name"]) == ("/hook?a=1", NAME)
    headers = request.headers
    signed = f"{headers['Webhook-Id']}.{headers['Webhook-Timestamp']}.".encode() + request.body
    assert base64.b64decode(headers["Webhook-Signature"][3:]) == hmac.digest(
        b"key", signed, "sha256"
    )
    assert base64.b64decode(headers["Authorization"][6:]) == b"me:p@ss"


def test_https_is_verified(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(HOST).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Webhook() as hook:
        hook._server.socket = context.wrap_socket(hook._server.socket, server_side=True)
        url = f"https://{HOST}:{hook.port}"
        with pytest.raises(DeliveryError, match="certificate was refused"):
            senders.send(ReceiverSettings(url=url), MESSAGE)
        senders.send(ReceiverSettings(url=url, ca_file=tmp_path / "ca.pem"), MESSAGE)
    assert len(hook.requests) == 1


@pytest.mark.parametrize("status", [302, 404, 503])
def test_only_a_2xx_is_a_delivery(status):
    with Webhook(replies=[(status, {"Location": "/moved"}, b"")]) as hook:
        with pytest.raises(DeliveryError, match=str(status)):
            senders.send(ReceiverSettings(url=hook.url), MESSAGE)
        assert len(hook.requests) == 1


def test_a_receiver_that_hangs_is_given_up():
    with socket.create_server((HOST, 0)) as mute:
        url = f"http://{HOST}:{mute.getsockname()[1]}"
        with pytest.raises(DeliveryError, match=r"did not answer within 0\.1 s"):
            senders.send(ReceiverSettings(url=url, timeout_s=0.1), MESSAGE)


@pytest.mark.parametrize("scheme", ["http", "mqtt", "json", "nonesuch"])
def test_secrets_appear_in_no_error_and_no_log(scheme, caplog):
    caplog.set_level(logging.DEBUG)
    receiver = ReceiverSettings(url=f"{scheme}://me:hunter2@{HOST}:{free_port()}/hunter2")
    with pytest.raises(DeliveryError) as failure:
        senders.send(receiver, MESSAGE)
    assert "hunter2" not in f"{failure.value} {caplog.text} {receiver!r}"


@pytest.mark.parametrize("url", ["hunter2", "http://", "http://host:hunter2", "http://a/hunter2 x"])
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(ValueError, match=r"scheme|expected") as failure:
        ReceiverSettings(url=url)
    assert "hunter2" not in str(failure.value)


def test_an_alert_reaches_a_broker_that_needs_a_client_id(tmp_path):
    with Mosquitto(tmp_path, extra=["allow_zero_length_clientid false"]) as broker:
        listener = Connection(MqttSettings(url=broker.url), "planner", ["works/alerts"])
        listener.start()
        wait_until(lambda: listener.problem() is None)
        senders.send(ReceiverSettings(url=f"{broker.url}/works/alerts"), MESSAGE)
        (message,) = listener.take(10)
        listener.stop()
    assert MESSAGE["id"].encode() in message.payload


def test_a_brokers_denial_is_a_refusal_and_its_largest_packet_asks_for_a_shorter_form(tmp_path):
    (tmp_path / "acl").write_text("topic works\n")
    with Mosquitto(tmp_path, extra=["max_packet_size 5000", f"acl_file {tmp_path}/acl"]) as broker:
        receiver = ReceiverSettings(url=broker.url, protocol="5", topic="denied")
        with pytest.raises(DeliveryError, match="Not authorized") as denied:
            senders.send(receiver, MESSAGE)
        (recipient,) = senders.recipients(receiver.model_copy(update={"topic": "works"}))
        with pytest.raises(DeliveryError, match="5,000 bytes at most") as too_large:
            recipient.send(MESSAGE | {"summary": "x" * 5000})
    assert (denied.value.fault, denied.value.may_be_too_long) == ("refusal", False)
    assert (too_large.value.fault, too_large.value.may_be_too_long) == ("refusal", True)


@pytest.mark.parametrize("form", ["", "&format=html"])
def test_mail_reaches_an_smtp_server_and_names_stay_text(form):
    envelopes, arrived = [], threading.Event()

    class Inbox:
        async def handle_DATA(self, server, session, envelope):
            envelopes.append(envelope)
            arrived.set()
            return "250 OK"

    server = Controller(Inbox(), hostname=HOST, port=free_port())
    server.start()
    try:
        url = f"mailto://{HOST}:{server.port}?from=spanlife@example.org&to=planner@example.org"
        senders.send(ReceiverSettings(url=url + form), MESSAGE)
        assert arrived.wait(10)
    finally:
        server.stop()
    mail = email.message_from_bytes(envelopes[0].content, policy=email.policy.default)
    assert (envelopes[0].rcpt_tos, mail["Bcc"]) == (["planner@example.org"], None)
    assert (
        mail["Subject"] == "[critical] Overload: Sør <b>bru</b>; a,b Bcc: other@example.org, weld"
    )
    assert MESSAGE["id"] in mail.get_body(("plain",)).get_content()


def test_markup_in_a_body_is_escaped_for_a_service_that_takes_html():
    with Webhook() as hook:
        receiver = ReceiverSettings(url=f"json://{HOST}:{hook.port}/?format=html")
        senders.send(receiver, MESSAGE | {"location": NAME})
    body = hook.requests[0].json()["message"]
    assert "&lt;b&gt;bru" in body and "<b>" not in body


def test_mentions_in_one_post_are_one_recipient():
    receiver = ReceiverSettings(url=f"mastodon://token@{HOST}/@ann/@bob")
    assert (len(senders.recipients(receiver)), list(senders.flaws(receiver))) == (1, [])


def test_the_digest_is_due_on_its_weekday_and_lists_what_is_open():
    wednesday = parse_time("2026-05-06T12:00")
    assert digest.last_digest_ns("monday", wednesday) == parse_time("2026-05-04T06:00")
    assert digest.last_digest_ns("friday", wednesday) == parse_time("2026-05-01T06:00")
    _, body = messages.as_text(digest.digest([change().alert], [], wednesday, None))
    assert body.startswith("Alerts: 1 open, 0 new") and "\n- [critical, firing] Overload" in body
