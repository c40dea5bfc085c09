"""A gauge's worth is learnt from its sums, and hindsight mends the steps that it spoilt."""

import numpy as np
import pytest
from support.feeds import EAST_KM, NORTH_KM, Rain, hour, shifted
from support.made_up import HOUR, Weather, write_case
from support.product import merge

NAME = "g07"
ALWAYS = hour(0), hour(1000)
AS_ISSUED = "--without", "hindsight"


def merged(folder, feeds, minutes=60, *flags):
    return merge(folder, *write_case(folder, feeds.radar, feeds.table()), "--step", f"{minutes}m", *flags)


def accounts(result, name=NAME):
    return [next(gauge for gauge in report["gauges"] if gauge["station"] == name) for report in result.reports]


def codes(account):
    return [flag["code"] for flag in account.get("flags", [])]


@pytest.mark.parametrize("minutes", [60, 10])
def test_a_dead_gauge_stays_out_through_a_dry_spell_until_it_catches_rain(tmp_path, minutes):
    feeds = Rain(minutes, 4, 4, 4, *[0] * 8, 0.3, 4, 4).feeds().with_station(NAME, (hour(0), hour(12)), lambda _: 0.0)
    at_full_hours = accounts(merged(tmp_path, feeds, minutes, *AS_ISSUED))[60 // minutes - 1 :: 60 // minutes]
    assert [own["used"] for own in at_full_hours[2:]] == [False] * 10 + [True] * 2
    assert codes(at_full_hours[11]) == ["blocked"] and "next to nothing" in at_full_hours[11]["reason"]
    assert at_full_hours[11]["health"]["sound"] < 0.05 and at_full_hours[-1]["health"]["sound"] > 0.95


def test_hindsight_leaves_a_gauge_out_from_the_hour_in_which_it_died(tmp_path):
    rain = Rain(60, 3, 3, 3, 3, 3, 3, 3)
    feeds = rain.feeds().with_station(NAME, (hour(2), hour(7)), lambda _: 0.0)
    settled, issued = merged(tmp_path, feeds), merged(tmp_path, feeds, 60, *AS_ISSUED)
    assert [own["used"] for own in accounts(settled)] == [True] * 2 + [False] * 5
    spoilt = [step for step, own in enumerate(accounts(issued)) if own["used"] and step >= 2]
    changed = np.flatnonzero((settled.precipitation != issued.precipitation).any(["x", "y"]))
    assert spoilt and list(changed) == spoilt


def test_a_gauge_that_always_catches_too_little_counts_for_less(tmp_path):
    rain = Rain(60, *[3, 1, 5] * 8)
    result = merged(tmp_path, rain.feeds().with_station(NAME, ALWAYS, lambda rows: (rows.value * 0.6).round(2)))
    last = accounts(result)[-1]
    assert last["used"] and 0.55 < last["health"]["lasting_ratio"] < 0.8
    assert abs(accounts(result, "g08")[-1]["health"]["lasting_ratio"] - 1) < 0.12
    field, truth = (own.reshape(24, -1)[:, rain.cells[7]] for own in (result.precipitation.values, rain.truth))
    assert field[-6:].sum() / truth[-6:].sum() > field[:3].sum() / truth[:3].sum() + 0.05


@pytest.mark.parametrize("minutes", [60, 5])
def test_one_shower_that_reaches_a_gauge_late_is_no_wrong_clock(tmp_path, minutes):
    feeds = Rain(minutes, 0, 20, 8, 0, 0).feeds().with_station(NAME, ALWAYS, lambda rows: shifted(rows, HOUR))
    for flags in ((), AS_ISSUED):
        assert not any("clock-shift" in codes(own) for own in accounts(merged(tmp_path, feeds, minutes, *flags)))


def test_rain_that_always_comes_from_one_side_is_no_wrong_clock(tmp_path):
    weather, hours = Weather(), range(1, 49)
    result = merge(tmp_path, *write_case(tmp_path, weather.radar(*hours), weather.gauges(*hours)), "--step", "1h")
    assert min(gauge["health"]["sound"] for report in result.reports[1:] for gauge in report["gauges"]) > 0.9


@pytest.mark.parametrize(("by", "word"), [(HOUR, "later"), (-HOUR, "earlier")])
def test_many_showers_show_a_wrong_clock(tmp_path, by, word):
    feeds = Rain(60, *[0, 0, 6, 1, 0, 9, 3] * 3, 0).feeds().with_station(NAME, ALWAYS, lambda rows: shifted(rows, by))
    last = accounts(merged(tmp_path, feeds))[-2]
    assert codes(last) == ["clock-shift"] and f"1h {word}" in last["reason"]


def test_a_dry_gauge_under_a_standing_false_echo_is_not_dead(tmp_path):
    rain = Rain(60, *[5] * 12)
    east_km, north_km = EAST_KM.flat[rain.cells[7]], NORTH_KM.flat[rain.cells[7]]
    km = np.hypot(EAST_KM - east_km, NORTH_KM - north_km)
    # It rains only far from the gauge.
    dry = [f"g{number:02}" for number in np.flatnonzero(km.flat[rain.cells] < 25)]
    feeds = rain.feeds().with_gauges(ALWAYS, lambda rows: rows.value * ~rows.station.isin(dry))
    feeds = feeds.with_radar(ALWAYS, lambda scans, _: scans * (km >= 25) + 4 * (km < 4))
    last = accounts(merged(tmp_path, feeds))[-1]
    assert last["radar"] > 2 and last["used"] and last["health"]["sound"] > 0.9
