"""One rain at every step length: short steps sum to what an hourly run gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
from support.feeds import FAULTS, Feeds, Rain, hour
from support.made_up import HOUR, write_case
from support.product import merge, run

MINUTE = HOUR / 60
MEMBERS = "--members", 4


def merged(folder, feeds, step, *flags):
    return merge(folder, *write_case(folder, feeds.radar, feeds.table()), "--step", step, *flags)


def by_hour(fields, steps):
    return np.asarray(fields).reshape(-1, steps, *fields.shape[1:]).sum(1)


def assert_sums_to(short, hourly, steps):
    np.testing.assert_allclose(by_hour(short.precipitation, steps), hourly.precipitation, rtol=1e-4, atol=1e-5)
    members = by_hour(short.precipitation_ensemble, steps)
    np.testing.assert_allclose(members, hourly.precipitation_ensemble, rtol=0.004, atol=0.008 * steps)


@pytest.mark.parametrize("minutes", [5, 30])
def test_steps_sum_to_the_hour_member_by_member(tmp_path, minutes):
    rain = Rain(minutes, 1, 12, 0, 4, radar_share=0.5)
    feeds = rain.feeds().with_station("g07", (hour(0), hour(4)), lambda rows: 0.0)
    short, hourly = (merged(tmp_path, feeds, step, *MEMBERS) for step in (f"{minutes}m", "1h"))
    assert_sums_to(short, hourly, 60 // minutes)
    hours = [report.get("hour") for report in short.reports[:: 60 // minutes]]
    assert hours == [report["time"] if report["summary"]["max_mm"] else None for report in hourly.reports]

    # The steps keep their own timing, which an even share of the hour would lack.
    evenly = np.repeat(hourly.precipitation.values, 60 // minutes, axis=0) * minutes / 60
    assert np.std(short.precipitation.values - rain.truth) < 0.7 * np.std(evenly - rain.truth)
    wet = short.precipitation.values > 0.1
    z_scores = (short.precipitation.values - rain.truth)[wet] / short.precipitation_sd.values[wet]
    assert 0.4 < z_scores.std() < 1.3


def test_tips_in_light_rain_add_up_better_than_as_issued(tmp_path):
    rain = Rain(5, 0.6, 0.6, 0.6, radar_share=0.5)
    feeds = rain.feeds()
    settled, issued = (merged(tmp_path, feeds, "5m", *flags) for flags in ((), ("--without", "hindsight")))
    errors = [np.sqrt(np.mean((own.precipitation.values - rain.truth).sum(0) ** 2)) for own in (settled, issued)]
    assert errors[0] < 0.8 * errors[1] and errors[0] < 0.11 * rain.truth.sum(0).mean()


def test_an_hour_that_is_not_yet_in_stays_as_issued(tmp_path):
    feeds = Rain(15, 3, 6).feeds().between(hour(0), hour(1.75))
    settled, issued = (merged(tmp_path, feeds, "15m", *flags) for flags in ((), ("--without", "hindsight")))
    assert ["hour" in report for report in settled.reports] == [True] * 4 + [False] * 3
    assert not any("hour" in report for report in issued.reports)
    np.testing.assert_array_equal(settled.precipitation[4:], issued.precipitation[4:])


def test_the_hour_is_that_of_gauges_that_report_at_ten_to(tmp_path):
    feeds = Rain(10, 2, 8, 3).feeds().between(hour(0) + 50 * MINUTE, hour(2) + 50 * MINUTE)
    ends = (feeds.gauges.time + 10 * MINUTE).dt.ceil("h") - 10 * MINUTE
    sums = feeds.gauges.assign(time=ends).groupby(["station", "lon", "lat", "time"], as_index=False).value.sum()
    feeds = replace(feeds, gauges=sums.assign(period="1h"))
    hourly = merged(tmp_path, feeds, "1h", "--offset", "50m", *MEMBERS)
    assert_sums_to(merged(tmp_path, feeds, "10m", *MEMBERS), hourly, 6)


@pytest.mark.parametrize("trouble", ["ten times", "silence"])
def test_a_quarter_of_an_hour_of_trouble_does_not_spread_over_the_hour(tmp_path, trouble):
    rain, span = Rain(5, 10, 10, radar_share=0.5), (hour(1.25), hour(1.5))
    feeds = rain.feeds()
    if trouble == "silence":
        feeds = replace(feeds, gauges=feeds.gauges.drop(feeds.between(*span).gauges.index))
    else:
        feeds = FAULTS[trouble](feeds, span)
    result = merged(tmp_path, feeds, "5m")
    assert ["hour" in report for report in result.reports] == [True] * 12 + [False] * 12
    assert result.precipitation[20:].sum() == pytest.approx(rain.truth[20:].sum(), rel=0.1)


def test_members_of_short_steps_hold_a_real_shower_that_the_radar_underread(tmp_path, data):
    end = pd.Timestamp("2015-07-28T17:00")
    feeds = Feeds.of_case(data / "cases/gothenburg").between(end - 4 * HOUR, end)
    result = merged(tmp_path, feeds, "5m", "--members", 100)
    barl = feeds.between(end - HOUR, end).gauges.query("station == 'Barl'")
    crs = pyproj.CRS.from_cf(feeds.radar.crs.attrs)
    x, y = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(*barl[["lon", "lat"]].iloc[0])
    members = result.precipitation_ensemble[-12:].sum("time").sel(x=x, y=y, method="nearest")
    assert barl.value.sum() > 12 and 0.05 <= (members > barl.value.sum()).mean() < 0.95


def test_verify_refuses_hindsight(tmp_path):
    feeds = Rain(30, 2).feeds()
    inputs = write_case(tmp_path, feeds.radar, feeds.table())
    refusal = run("verify", *inputs, "--step", "30m", "--method", "ked", "--with", "hindsight", succeeds=False)
    assert "as they are first issued" in refusal.stderr
