"""No broken feed ends an alarm while its rain goes on, and a spoke raises none: in made-up rain and in real."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from support.feeds import FAULTS, Feeds, Rain, hour, spoke
from support.made_up import HOUR, csv, write_case, write_catchments
from support.product import PATIENT, merge

ROWS = "zeros", "four fifths zeros", "inches", "ten times", "an hour late", "half the radar zeros", "frozen radar"


def live_through(start, configure, feeds, step, shapes, depth_mm):
    """Sends the feeds by the hour. Returns the products, and the events of a threshold on an hour's rain."""
    config = configure(f'[[domains.default.thresholds]]\nduration = "1h"\ndepth_mm = {depth_mm}\nprobability = 0.5')
    service = start("serve", *PATIENT, *config, "--catchments", shapes, "--step", step, "--members", 3)
    for end in pd.DatetimeIndex(feeds.radar.time).ceil("h").unique():
        part = feeds.between(end - HOUR, end)
        # A depth over the world record would be refused, and its step would wait for it.
        most_mm = 400 * (pd.Timedelta(step.replace("m", "min")) / HOUR) ** 0.475
        service.post("gauges", csv(part.table().assign(value=part.gauges.value.clip(upper=most_mm))))
        service.post("radar", part.radar_bytes())
        service.wait_for_merges()
    events = sorted(service.call("GET", "threshold-events")["events"], key=lambda event: event["number"])
    return service.products(), [(event["state"], pd.Timestamp(event["time"]).tz_localize(None)) for event in events]


@pytest.mark.parametrize("minutes", [60, 5])
@pytest.mark.parametrize("fault", ROWS)
def test_an_alarm_lasts_as_long_as_its_rain(start, configure, tmp_path, minutes, fault):
    if fault == "half the radar zeros":
        rain = Rain(minutes, 0.5, 0.5, 0.5, 0.5, 0.5, 0, cell_mm_h=[60, 60, 60, 60, 60, 0])
    else:
        rain = Rain(minutes, 2, 35, 35, 35, 35, 0)
    span = hour(2), hour(4)
    shapes = write_catchments(tmp_path / "shapes.json", town=(43, 28, 47, 32))
    products, events = live_through(start, configure, FAULTS[fault](rain.feeds(), span), f"{minutes}m", shapes, 8)
    assert [state for state, _ in events] == ["raised", "cleared"], events
    assert events[0][1] <= span[0] and events[1][1] > hour(5)
    assert any(product.get("feed_faults") for product in products)


@pytest.mark.parametrize("minutes", [60, 5])
@pytest.mark.parametrize(("fault", "rate_mm_h"), [("spoke", 0), ("ten times", 4)])
def test_a_fault_raises_no_alarm(start, configure, tmp_path, minutes, fault, rate_mm_h):
    feeds = FAULTS[fault](Rain(minutes, *[rate_mm_h] * 4).feeds(), (hour(2), hour(4)))
    shapes = write_catchments(tmp_path / "shapes.json", town=(29, 29, 32, 32))
    products, events = live_through(start, configure, feeds, f"{minutes}m", shapes, 12)
    assert events == [] and products[-1]["feed_faults"]


def write_square(path, radar, row, column, cells):
    """A catchment of so many cells on either side of one."""
    x, y = (radar[name].values for name in radar.rain.dims[:0:-1])
    crs = pyproj.CRS.from_cf(radar.crs.attrs)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [to_degrees.transform(x[column + cells * east], y[row + cells * north]) for east, north in corners]
    shape = {"type": "Feature", "properties": {"name": "town"}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [shape]}))
    return path


# With the last sound hour, in the midst of the rain.
REAL = [("harvey", "1h", "2017-08-26T11:00"), ("luxembourg", "10m", "2011-12-16T04:00")]


@pytest.mark.parametrize(("case", "step", "last_sound"), REAL)
@pytest.mark.parametrize("fault", ROWS)
def test_an_alarm_outlasts_a_fault_in_real_rain(start, configure, tmp_path, data, case, step, last_sound, fault):
    span = pd.Timestamp(last_sound), pd.Timestamp(last_sound) + 2 * HOUR
    feeds = Feeds.of_case(data / "cases" / case).between(span[0] - 3 * HOUR, span[1])
    # A step would wait for a station that is absent from it.
    counts = feeds.gauges.groupby("station").value.transform("count")
    feeds.gauges = feeds.gauges[counts == counts.max()]
    # Where the eastern half has the most rain that lasts.
    hourly = merge(tmp_path, *write_case(tmp_path, feeds.radar, feeds.table())).precipitation.fillna(0).values
    lasting_mm = hourly[-3:].min(0)
    lasting_mm[:, : lasting_mm.shape[1] // 2 + 2] = lasting_mm[:, -2:] = lasting_mm[:2] = lasting_mm[-2:] = 0
    row, column = np.unravel_index(lasting_mm.argmax(), lasting_mm.shape)
    shapes = write_square(tmp_path / "shapes.json", feeds.radar, row, column, 1)
    products, events = live_through(start, configure, FAULTS[fault](feeds, span), step, shapes, lasting_mm.max() / 2)
    assert events[-1][0] == "raised" and events[-1][1] <= span[0]
    found = [pd.Timestamp(own["time"]).tz_localize(None) for own in products if own.get("feed_faults")]
    assert span[0] < found[0] <= span[0] + HOUR


@pytest.mark.parametrize("step", ["1h", "5m"])
def test_a_spoke_on_a_real_dry_day_raises_no_alarm(start, configure, tmp_path, data, step):
    first = pd.Timestamp("2015-07-24T09:00")
    feeds = Feeds.of_case(data / "cases/gothenburg").between(first, first + 3 * HOUR)
    assert feeds.gauges.value.sum() == 0
    row, column = np.argwhere(spoke(feeds.radar.rain))[8]
    shapes = write_square(tmp_path / "shapes.json", feeds.radar, row, column, 1)
    spoilt = FAULTS["spoke"](feeds, (first + HOUR, first + 3 * HOUR))
    products, events = live_through(start, configure, spoilt, step, shapes, 5)
    assert events == [] and products[-1]["feed_faults"][0]["symptom"] == "spoke"
