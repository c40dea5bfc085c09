"""Kafka as a centre has it: topics with other names and owners, limits, a schema registry, and a slow link."""

import base64
import io
import json
import threading
import time
from contextlib import closing
from decimal import Decimal

import fastavro
import pandas as pd
import pytest
import xarray as xr
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic
from support.made_up import Storm, csv, stamp, write_case, write_catchments
from support.product import PATIENT, open_bytes, run
from support.proxies import BrokerFront, SecuredBroker, topic_refusal
from support.servers import Broker, MockBroker, certificate, wait_for
from support.topics import Topics
from support.web import Site

QUICK = *PATIENT, "--method", "ked", "--members", 2
INVALID_CONFIG, TOPIC_AUTHORIZATION_FAILED = 40, 29


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with closing(Broker(tmp_path_factory.mktemp("broker"))) as broker:
        yield broker


def existing(topics):
    names = AdminClient({"bootstrap.servers": topics.brokers}).list_topics(timeout=30).topics
    return {name.removeprefix(f"{topics.prefix}.") for name in names if name.startswith(topics.prefix)}


def create(topics, *names):
    admin = AdminClient({"bootstrap.servers": topics.brokers})
    for done in admin.create_topics([NewTopic(f"{topics.prefix}.{name}", 1, 1) for name in names]).values():
        done.result(30)


def test_one_feed_serves_two_domains_under_names_of_the_centres_choice(start, topics, configure, weather, tmp_path):
    own = topics.prefix
    feeds = f'topics = {{ radar = "{own}.composite", gauges = ["{own}.ours", "{own}.theirs"] }}\nmembers = 2'
    config = configure(f"""{topics.settings}
        topics = {{ products = "{own}.news", ensembles = false }}
        [domains.hourly]\n{feeds}
        [domains.longer]\nstep = "2h"\n{feeds}""")
    service = start("serve", *config, *PATIENT).wait_until_ready()
    inputs = write_case(tmp_path, weather.radar(1, 2), weather.gauges(1, 2))
    topics.send("ours", csv(weather.gauges(1)), "station,time,value\nx,never,1\n")
    topics.send("theirs", csv(weather.gauges(2)))
    wait_for(lambda: service.metric("rejected_messages") == 2 and service.metric("inputs_total") >= 96, "the gauges")
    run("publish", *inputs[:2], *config, "--domain", "hourly")

    events = [json.loads(value)["data"] for _, value in topics.read("news", lambda messages: len(messages) >= 3)]
    assert {(event["field_pieces"], event["ensemble_pieces"]) for event in events} == {(1, 0)}
    for domain in "hourly", "longer":
        service.assert_equals_merge(*inputs, *config, "--domain", domain, domain=domain)
    wait_for(lambda: service.metric("outbox_events") == 0, "the outbox")
    inputs_and_outputs = {"composite", "ours", "theirs", "links", "news", "fields", "catchments", "thresholds"}
    assert existing(topics) == inputs_and_outputs | {"rejected"}


def test_a_broker_that_refuses_our_limits_gets_topics_with_its_own(start, broker, weather, tmp_path):
    def refuse(kind, request):
        if kind == BrokerFront.CREATE_TOPICS and b"max.message.bytes" in request:
            return topic_refusal(request, INVALID_CONFIG)

    with closing(BrokerFront(broker.port, refuse)) as front:
        topics = Topics(front.address, tmp_path)
        service = start("serve", "--config", topics.config, *QUICK).wait_until_ready()
        assert "refuses max.message.bytes" in service.log.read_text()
        topics.send("gauges", csv(weather.gauges(1)))
        topics.send("radar", weather.radar_bytes(1))
        topics.announced([f"default/{stamp(1)}/1"])
        admin = AdminClient({"bootstrap.servers": broker.address})
        (settings,) = admin.describe_configs([ConfigResource("topic", f"{topics.prefix}.ensembles")]).values()
        assert settings.result(30)["retention.ms"].value == "86400000"
        assert service.stop() == 0


def test_without_the_right_to_create_topics_a_missing_one_is_named_and_stops_no_other(start, broker, weather, tmp_path):
    def refuse(kind, request):
        if kind == BrokerFront.CREATE_TOPICS:
            return topic_refusal(request, TOPIC_AUTHORIZATION_FAILED)

    with closing(BrokerFront(broker.port, refuse)) as front:
        topics = Topics(front.address, tmp_path)
        administrator = Topics(broker.address, tmp_path / "..")
        administrator.prefix = topics.prefix
        create(administrator, "radar", "gauges", "products", "fields", "ensembles", "catchments", "rejected")
        complaint = run("check", "--connect", "--config", topics.config, succeeds=False).stderr
        assert f"lacks the topic {topics.prefix}.thresholds" in complaint and "uthoriz" in complaint

        service = start("serve", "--config", topics.config, *QUICK)
        topics.send("gauges", csv(weather.gauges(1)))
        topics.send("radar", weather.radar_bytes(1))
        topics.read("ensembles", len)
        assert f"{topics.prefix}.thresholds" in service.get("/readyz", 503).text
        create(administrator, "thresholds")
        service.wait_until_ready()
        run("check", "--connect", "--config", topics.config)
        assert service.stop() == 0


def test_check_creates_no_topic_and_neither_does_a_service_that_is_told_not_to(start, topics, configure):
    run("check", "--connect", "--config", topics.config)
    service = start("serve", *configure(topics.settings + "create_topics = false"))
    service.wait_until_missing("kafka.create_topics is false")
    assert existing(topics) == set()


def test_events_and_alarms_pass_grids_that_are_held_up(start, broker, postgres, configure, tmp_path):
    is_free, sizes = threading.Event(), []

    def hold_grids(kind, request):
        if kind == BrokerFront.PRODUCE and (b".fields" in request or b".ensembles" in request):
            sizes.append(len(request))
            is_free.wait(90)

    with closing(BrokerFront(broker.port, hold_grids)) as front:
        topics = Topics(front.address, tmp_path)
        shapes = write_catchments(tmp_path / "catchments.json", river=(2, 2, 12, 18))
        config = configure(f"""{topics.settings}[domains.default]
            catchments = "{shapes}"
            thresholds = [{{ duration = "1h", depth_mm = 10, probability = 0.5 }}]""")
        service = start("serve", *config, "--database-url", postgres.new_database(), *QUICK).wait_until_ready()
        service.feed(Storm(1, 1, 15), 1)
        wait_for(lambda: sizes, "the first grid")
        service.feed(Storm(1, 1, 15), 2, 3)
        ids = [f"default/{stamp(hour)}/1" for hour in (1, 2, 3)]
        assert topics.announced(ids) == ids and topics.read("thresholds", len)
        topics.read("catchments", lambda messages: len(messages) == 3)
        assert len(sizes) == 1

        is_free.set()
        wait_for(lambda: service.metric("outbox_events") == 0, "the outbox")
        pieces = [piece for topic in ("fields", "ensembles") for piece in topics.read(topic, lambda got: len(got) >= 3)]
        assert [headers["product"] for headers, _ in pieces] == ids * 2
        assert sum(sizes) < sum(len(value) for _, value in pieces), "they are compressed"
        assert service.stop() == 0


def test_an_interrupted_ensemble_goes_on_with_its_next_piece(start, broker, configure, weather, tmp_path):
    seen = []

    def cut_the_third(kind, request):
        if kind == BrokerFront.PRODUCE and b".ensembles" in request:
            seen.append(request)
            if len(seen) > 2 and service.process.pid == first_process:
                raise ConnectionResetError

    with closing(BrokerFront(broker.port, cut_the_third)) as front:
        topics = Topics(front.address, tmp_path)
        grid = 'crs = "EPSG:32632", west = 500000, north = 5020000, cell_size = [60, 60], width = 500, height = 330'
        config = configure(f"{topics.as_fixed_member}[domains.default]\ngrid = {{ {grid} }}")
        service = start("serve", *config, *PATIENT, "--method", "ked", "--members", 4).wait_until_ready()
        first_process = service.process.pid
        service.feed(weather, 1)
        wait_for(lambda: len(seen) > 2, "the third piece")
        service.crash_and_restart()
        wait_for(lambda: service.metric("outbox_events") == 0, "the outbox")
        pieces = topics.read("ensembles", lambda messages: messages[-1][0]["piece"] == "4")
        assert [(headers["piece"], headers["pieces"]) for headers, _ in pieces] == [(n, "4") for n in "1234"]
        rebuilt = xr.concat([open_bytes(value).precipitation_ensemble for _, value in pieces], "realization")
        assert rebuilt.equals(service.field(service.product(), "ensemble").precipitation_ensemble)
        assert service.stop() == 0


DEPTH = {"type": "fixed", "name": "Depth", "size": 4, "logicalType": "decimal", "precision": 6, "scale": 2}
READING = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "station", "type": "string"},
        {"name": "lon", "type": "double"},
        {"name": "lat", "type": "double"},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "period", "type": "string"},
        {"name": "value", "type": ["null", DEPTH]},
    ],
}
SCHEMAS = {
    "/schemas/types": ["AVRO", "JSON"],
    "/schemas/ids/1": {"schema": json.dumps(READING)},
    "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
    "/schemas/ids/3": {"schema": "", "schemaType": "PROTOBUF"},
    "/schemas/ids/4": {
        "schema": '{"type": "array", "items": "Reading"}',
        "references": [{"name": "Reading", "subject": "rain/reading", "version": 7}],
    },
    "/subjects/rain%2Freading/versions/7": {"schema": json.dumps(READING)},
}


def framed(number, schema, datum):
    message = io.BytesIO()
    message.write(b"\0" + number.to_bytes(4))
    fastavro.schemaless_writer(message, schema, datum) if schema else message.write(json.dumps(datum).encode())
    return message.getvalue()


def test_avro_and_json_in_registry_framing_are_read(start, topics, configure, weather, tmp_path):
    is_up, login = threading.Event(), "Basic " + base64.b64encode(b"rain:hunter2/@").decode()

    def registry(request):
        if not is_up.is_set() or request.headers["authorization"] != login:
            return 503, "", {}
        return json.dumps(SCHEMAS[request.path]) if request.path in SCHEMAS else None

    table = weather.gauges(1)
    table.loc[0, "value"] = None
    rows = table.to_dict("records")
    typed = [row | {"time": pd.Timestamp(row["time"]), "value": Decimal(str(row["value"]))} for row in rows]
    typed[0]["value"] = None
    messages = [framed(1, READING, row) for row in typed[:8]] + [framed(2, None, row) for row in rows[8:16]]
    messages += [framed(4, {"type": "array", "items": READING}, typed[16:]), None]
    bad = framed(3, None, ""), framed(9, None, ""), messages[1][:-2], messages[1] + b"more"
    with closing(Site(registry)) as site:
        address, secret = site.url.replace("//", "//rain:${SECRET}@"), {"SECRET": "hunter2/@"}
        config = configure(f'{topics.settings}schema_registry = "{address}"')
        assert "SECRET is not set" in run("check", *config, succeeds=False).stderr
        assert "503" in run("check", "--connect", *config, succeeds=False, environment=secret).stderr
        service = start("serve", *config, *QUICK, environment=secret).wait_until_ready()
        topics.send("gauges", *messages, *bad)
        wait_for(lambda: "schema registry failed" in service.log.read_text(), "the registry's outage")
        is_up.set()
        refusals = [json.loads(value)["reason"] for _, value in topics.read("rejected", lambda got: len(got) >= 4)]
        for reason, words in zip(refusals, ["PROTOBUF", "no schemas/ids/9", "not fit", "4 bytes more"], strict=True):
            assert words in reason
        wait_for(lambda: service.metric("inputs_total") == 24, "the readings")
        service.post("radar", weather.radar_bytes(1))
        service.assert_equals_merge(*write_case(tmp_path, weather.radar(1), table), "--method", "ked")
        assert service.product()["gauges_used"] == 23 and site.paths(200).count("/schemas/ids/1") == 1
        assert "hunter2" not in service.log.read_text()


def test_avro_that_came_before_the_registry_was_set_can_be_replayed(start, topics, configure, weather, tmp_path):
    first, second = weather.gauges(1).to_dict("records")[:2]
    service = start("serve", "--config", topics.config, *QUICK).wait_until_ready()
    typed = first | {"time": pd.Timestamp(first["time"]), "value": Decimal("1.5")}
    topics.send("gauges", framed(1, READING, typed), framed(2, None, second))
    ((_, value),) = topics.read("rejected", len)
    assert "set kafka.schema_registry" in json.loads(value)["reason"]
    with closing(Site(lambda request: json.dumps(SCHEMAS[request.path]))) as site:
        config = configure(f'kafka.schema_registry = "{site.url}"')
        run("rejected", "replay", "--all", *config, "--data-dir", tmp_path / "rainmerge-data")
    wait_for(lambda: len(service.call("GET", "stations")["stations"]) == 2, "both stations")


def test_a_token_is_fetched_for_oauthbearer(start, broker, configure, weather, tmp_path):
    claims = {"sub": "rainmerge", "exp": int(time.time()) + 3600}
    parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=").decode() for part in ({}, claims)]
    token, ours = ".".join([*parts, "signature"]), certificate(tmp_path, "broker")

    def issue(request):
        is_known = request.headers["authorization"] == "Basic " + base64.b64encode(b"rain:hunter2").decode()
        answer = {"access_token": token} if is_known else {"error": "invalid_client"}
        return 200 if is_known else 401, json.dumps(answer), {"content-type": "application/json"}

    with closing(Site(issue)) as site, closing(SecuredBroker(broker.port, ours, None, token)) as secured:
        topics = Topics(broker.address, tmp_path)
        config = configure(f"""
            [kafka]
            brokers = "{secured.address}"
            topic_prefix = "{topics.prefix}"
            group = "{topics.prefix}"
            property_files = {{ "sasl.oauthbearer.client.secret" = "{tmp_path / "secret"}" }}
            [kafka.properties]
            "security.protocol" = "sasl_ssl"
            "ssl.ca.location" = "{ours[0]}"
            "sasl.mechanism" = "OAUTHBEARER"
            "sasl.oauthbearer.method" = "oidc"
            "sasl.oauthbearer.client.id" = "rain"
            "sasl.oauthbearer.token.endpoint.url" = "{site.url}/token"
        """)
        direct = {"NO_PROXY": "127.0.0.1"}
        (tmp_path / "secret").write_text("hunter3\n")
        assert "uthentication" in run("check", "--connect", *config, succeeds=False, environment=direct).stderr
        (tmp_path / "secret").write_text("hunter2\n")
        service = start("serve", *config, "--members", 0, "--gauge-wait", "0s", environment=direct).wait_until_ready()
        topics.send("radar", weather.radar_bytes(1))
        topics.read("fields", len)
        assert service.stop() == 0 and token not in service.log.read_text()


def test_the_newer_group_protocol_works_and_what_it_forbids_is_refused(start, configure, weather):
    broker = MockBroker()
    settings = f'[kafka]\nbrokers = "{broker.address}"\n[kafka.properties]\n"group.protocol" = "consumer"\n'
    forbidden = configure(settings + '"session.timeout.ms" = "6000"')
    assert "session.timeout.ms" in run("check", *forbidden, succeeds=False).stderr
    service = start("serve", *configure(settings), *QUICK).wait_until_ready()
    broker.producer.produce("rainmerge.gauges", csv(weather.gauges(1)))
    assert broker.producer.flush(60) == 0
    wait_for(lambda: service.metric("inputs_total") == 24, "the readings")
    assert service.stop() == 0


def test_the_lag_clears_behind_a_transactional_producer(start, topics, weather):
    service = start("serve", "--config", topics.config, *QUICK).wait_until_ready()
    producer = Producer({"bootstrap.servers": topics.brokers, "transactional.id": topics.prefix})
    producer.init_transactions(60)
    for hour, end in (1, producer.commit_transaction), (2, producer.abort_transaction):
        producer.begin_transaction()
        producer.produce(f"{topics.prefix}.gauges", csv(weather.gauges(hour)))
        producer.flush(60)
        end(60)
    partition = TopicPartition(f"{topics.prefix}.gauges", 0)
    with closing(Consumer({"bootstrap.servers": topics.brokers, "group.id": f"{topics.prefix}.gauges"})) as group:
        assert group.get_watermark_offsets(partition, 30)[1] == 4, "each transaction leaves a marker"
        wait_for(lambda: group.committed([partition], 30)[0].offset == 4, "the group to pass the markers")
    wait_for(lambda: service.metric("consumer_lag_messages") == 0, "the lag")
    assert service.metric("inputs_total") == 24
