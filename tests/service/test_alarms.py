"""Alarms stay true when input is late or poor, and when their settings change."""

import json

import pytest
from support.made_up import EAST, GRID, WEST, Storm, csv, half_bytes, stamp, write_catchments
from support.product import PATIENT

HASTY = "--gauge-wait", "1s", "--revision-wait", "0s"
SHAPES = {"west": (2, 2, 12, 18), "east": (18, 2, 28, 18)}


@pytest.fixture
def settings(configure, tmp_path):
    """Returns the flags for one threshold, which holds for each of the named catchments."""

    def write(*names, duration="1h", depth_mm=10, more=""):
        shapes = write_catchments(tmp_path / "shapes.json", **{name: SHAPES[name] for name in names})
        threshold = f'duration = "{duration}"\ndepth_mm = {depth_mm}\nprobability = 0.5'
        config = configure(f"{more}\n[[domains.default.thresholds]]\n{threshold}")
        return *config, "--catchments", shapes, "--members", 3

    return write


def events(service, *keys):
    """In the order in which they arose."""
    found = sorted(service.call("GET", "threshold-events")["events"], key=lambda event: event["number"])
    return [tuple(event[key] for key in keys) for event in found]


def in_force(service, *keys):
    return [tuple(alarm[key] for key in keys) for alarm in service.call("GET", "alarms")["alarms"]]


def test_late_gauges_that_show_a_storm_raise_its_alarm(start, settings, database, topics):
    storm = Storm(2, 16, 2, radar_share=0.3)
    service = start("serve", *database, *HASTY, *settings("west", more=topics.settings)).wait_until_ready()
    service.post("gauges", csv(storm.gauges(1).eval("value = 0.3 * value")))
    service.post("radar", storm.radar_bytes(1))
    service.settle()
    service.post("radar", storm.radar_bytes(2))
    service.settle()
    service.feed(storm, 3)
    assert events(service) == []

    service.post("gauges", csv(storm.gauges(2)))
    service.settle()
    expected = [(stamp(2), "raised", True), (stamp(3), "cleared", True)]
    assert events(service, "time", "state", "late") == expected
    heard = [json.loads(value)["data"] for _, value in topics.read("thresholds", lambda found: len(found) == 2)]
    assert [(event["time"], event["state"], event["late"]) for event in heard] == expected


def test_a_revision_judges_every_window_that_holds_its_step(start, settings):
    storm = Storm(2, 2, 2, 2)
    service = start("serve", *PATIENT, *settings("west", duration="3h"), "--method", "ked")
    service.feed(storm, 1, 2, 3, 4)
    service.post("gauges", csv(storm.gauges(2).eval("value = 3.5 * value")))
    service.settle()
    assert events(service, "time", "state", "late") == [(stamp(3), "raised", True)]
    assert in_force(service, "catchment", "since", "time", "held") == [("west", stamp(3), stamp(4), None)]
    assert service.metric("alarms_in_force") == 1


def test_radar_that_comes_after_the_gauges_gives_no_false_all_clear(start, settings, database):
    class Local(Storm):
        """The gauges are all in the east, and the heavy rain is in the west."""

        def truth(self, x, y, hour):
            return super().truth(x, y, hour) * (0.2 + 0.8 * (x < 514_000))

    storm = Local(15, 15, 15, 15, 1)
    storm.x = 516_000 + (storm.x - 500_000) * 0.45
    service = start("serve", *database, *HASTY, *settings("west"), "--method", "bias")
    service.feed(storm, 1)
    for hour in 2, 3, 4:
        service.post("gauges", csv(storm.gauges(hour)))
        assert service.settle()[-1]["method"] == "ok"
        ((total_mm, held),) = in_force(service, "total_mm", "held")
        assert total_mm < 10 and "had no radar" in held
        service.post("radar", storm.radar_bytes(hour))
        service.settle()
        assert in_force(service, "held") == [(None,)]
    assert events(service, "time", "state", "late") == [(stamp(1), "raised", False)]
    service.feed(storm, 5)
    assert events(service, "time", "state")[1:] == [(stamp(5), "cleared")] and in_force(service) == []


def test_a_lost_radar_holds_only_the_alarms_under_it(start, settings):
    storm = Storm(15, 1, 1)
    service = start("serve", *HASTY, *settings("west", "east", more=GRID))
    for hour, halves in (1, [WEST, EAST]), (2, [WEST]), (3, [WEST, EAST]):
        for half in halves:
            service.post("radar", half_bytes(storm, half, hour))
        service.post("gauges", csv(storm.gauges(hour)))
        service.settle()
        if hour == 2:
            ((catchment, held),) = in_force(service, "catchment", "held")
            assert catchment == "east" and "lacked a radar over 100 % of the catchment" in held
    cleared = [(name, time) for name, time, state in events(service, "catchment", "time", "state") if state != "raised"]
    assert cleared == [("west", stamp(2)), ("east", stamp(3))]


def test_edited_thresholds_and_new_catchments_take_effect_at_once(start, settings, database):
    def restart(*names, depth_mm):
        service = start("serve", *database, *PATIENT, *settings(*names, duration="3h", depth_mm=depth_mm))
        assert {p["revision"] for p in service.settle()} <= {1}
        return service

    service = restart("west", depth_mm=20)
    service.feed(Storm(5, 5, 5), 1, 2, 3)
    assert in_force(service) == []
    service.stop()

    service = restart("west", "east", depth_mm=12)
    alarms = sorted(in_force(service, "catchment", "total_mm", "missing_steps"))
    assert alarms == [(name, pytest.approx(15, abs=0.7), 0) for name in ("east", "west")]
    service.stop()

    service = restart("west", "east", depth_mm=30)
    assert in_force(service) == []
    assert events(service, "state", "removed") == [("raised", False)] * 2 + [("cleared", False)] * 2


def test_a_newest_step_without_a_product_leaves_an_alarm_in_force(start, settings):
    storm, service = Storm(15, 15), start("serve", *HASTY, *settings("west"))
    service.feed(storm, 1)
    service.post("gauges", csv(storm.gauges(2).assign(value=None)))
    assert len(service.settle()) == 1 and in_force(service, "catchment", "time") == [("west", stamp(1))]
