"""Products are issued at once, revised by what comes after them, and end as `merge` gives them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
from support.database import query
from support.feeds import Rain, hour
from support.made_up import csv, write_case
from support.product import PATIENT, assert_settled_on, merge, run

MEMBERS = "--members", 3


def send(service, feeds, ends):
    """Step by step, as a live feed does. Returns the products that there are then."""
    for end in ends:
        step = feeds.between(end - pd.Timedelta(seconds=1), end)
        service.post("gauges", csv(step.table()))
        service.post("radar", step.radar_bytes())
        service.wait_for_merges()
    return service.products()


def ends_of(feeds):
    return pd.DatetimeIndex(feeds.radar.time)


def assert_equals_merge(service, feeds, step):
    expected = merge(service.folder, *write_case(service.folder, feeds.radar, feeds.table()), "--step", step, *MEMBERS)
    products = service.settle()
    assert [product.get("hour") for product in products] == [report.get("hour") for report in expected.reports]
    for number, product in enumerate(products):
        field = service.field(product)
        assert_settled_on(field.precipitation[0], expected.precipitation[number])
        assert_settled_on(field.precipitation_sd[0], expected.precipitation_sd[number])
        members = service.field(product, "ensemble").precipitation_ensemble[0]
        assert_settled_on(members, expected.precipitation_ensemble[number])


def test_a_short_step_is_issued_at_once_and_revised_once_when_its_hour_is_in(start, database):
    feeds = Rain(15, 3, 0, 8).feeds()
    service = start("serve", *database, *PATIENT, "--step", "15m", *MEMBERS)
    products = send(service, feeds, ends_of(feeds)[:3])
    assert [(product["revision"], product.get("hour")) for product in products] == [(1, None)] * 3
    send(service, feeds, ends_of(feeds)[3:10])
    service.crash_and_restart()
    products = send(service, feeds, ends_of(feeds)[10:])
    assert [product["revision"] for product in products] == [2] * 4 + [1] * 4 + [2] * 4
    assert_equals_merge(service, feeds, "15m")


def test_a_late_reading_revises_the_earlier_steps_of_its_hour_too(start):
    feeds = Rain(15, 5, 5).feeds()
    service = start("serve", *PATIENT, "--step", "15m", *MEMBERS)
    before = send(service, feeds, ends_of(feeds))
    span = hour(0.5), hour(0.75)
    corrected = feeds.with_station("g03", span, lambda rows: rows.value + 1.5)
    service.post("gauges", csv(corrected.between(*span).table()))
    assert service.settle()[0]["revision"] > before[0]["revision"]
    assert_equals_merge(service, corrected, "15m")


def test_a_gauge_that_is_excluded_from_one_step_is_left_out_of_its_hour(start):
    feeds = Rain(30, 5).feeds()
    service = start("serve", *PATIENT, "--step", "30m", *MEMBERS)
    send(service, feeds, ends_of(feeds))
    exclusion = f"{service.url}/v1/domains/default/stations/g03/exclusion"
    assert service.http.put(exclusion, params={"reason": "serviced"}).status_code == 204
    sums = sum(service.field(product).precipitation[0].values for product in service.settle())
    without = replace(feeds, gauges=feeds.gauges.query("station != 'g03'"))
    hourly = merge(service.folder, *write_case(service.folder, without.radar, without.table()), "--step", "1h")
    np.testing.assert_allclose(sums, hourly.precipitation[0], atol=0.01)


def test_a_verdict_revises_the_hours_that_the_gauge_spoilt_and_a_correction_takes_it_back(start, database):
    sound = Rain(60, 3, 3, 3, 3, 3, 3).feeds()
    feeds = sound.with_station("g07", (hour(2), hour(6)), lambda _: 0.0)
    service = start("serve", *database, *PATIENT, *MEMBERS)
    revisions = [product["revision"] for product in send(service, feeds, ends_of(feeds))]
    assert revisions[:3] == [1, 1, 2] and revisions[-1] == 1
    assert_equals_merge(service, feeds, "1h")

    mended = sound.with_station("g07", (hour(2), hour(3)), lambda _: 0.0)
    service.post("gauges", csv(mended.table().query("station == 'g07'")))
    assert_equals_merge(service, mended, "1h")


def test_members_as_issued_go_a_day_after_they_were_replaced(start, configure, tmp_path):
    feeds = Rain(30, 5, 5).feeds().between(hour(0), hour(1.5))
    flags = *configure('[domains.default]\nstep = "30m"'), "--data-dir", tmp_path
    service = start("serve", *PATIENT, *flags, *MEMBERS)
    products = send(service, feeds, ends_of(feeds))

    def have_members(revision):
        paths = [
            f"/v1/domains/default/products/{own['time']}?revision={revision or own['revision']}" for own in products
        ]
        return [service.get(path).json()["ensemble"] is not None for path in paths]

    run("tidy", *flags)
    assert have_members(1) == [True] * 3
    query(tmp_path / "rainmerge.sqlite", f"UPDATE products SET created_ms = created_ms - {25 * 3_600_000}")
    run("tidy", *flags)
    assert have_members(1) == [False, False, True] and have_members(None) == [True] * 3


def test_kafka_gets_settled_members_only_on_request(start, topics, configure):
    feeds = Rain(30, 5, 5).feeds()
    for hours, setting in enumerate(["", "resend_members = true"], 1):
        service = start("serve", *configure(topics.settings + setting), *PATIENT, "--step", "30m", *MEMBERS)
        send(service.wait_until_ready(), feeds, ends_of(feeds)[2 * hours - 2 : 2 * hours])
        messages = topics.read("products", lambda messages, hours=hours: len(messages) >= 4 * hours)
        assert service.stop() == 0
    events = {event["id"]: event["data"] for event in (json.loads(value) for _, value in messages)}
    sent = [(own["revision"], own["field_pieces"], own["ensemble_pieces"]) for own in events.values()]
    assert sorted(sent[:4]) == [(1, 1, 1)] * 2 + [(2, 1, 0)] * 2
    assert sorted(sent[4:]) == [(1, 1, 1)] * 2 + [(2, 1, 1)] * 2
