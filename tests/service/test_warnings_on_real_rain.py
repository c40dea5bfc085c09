"""Showers over Gothenburg at five-minute steps, which make a plain threshold come and go."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from service.test_alarms_on_broken_feeds import write_square
from support.desk import HEADER
from support.feeds import Feeds
from support.made_up import csv

STEP, CALM = pd.Timedelta(minutes=5), pd.Timedelta(minutes=30)
SEVERITIES = "yellow", "orange", "red"
DEPTHS_MM = {"1h": (5, 10, 15), "3h": (10, 15, 25), "6h": (15, 20, 30), "24h": (20, 30, 40)}


def write_squares(path, radar):
    """They tile the grid, 8 km wide."""
    _, rows, columns = radar.rain.shape
    features = []
    for row in range(2, rows - 2, 4):
        for column in range(2, columns - 2, 4):
            (square,) = json.loads(write_square(path, radar, row, column, 2).read_text())["features"]
            features.append(square | {"properties": {"name": f"c{row}-{column}"}})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return [square["properties"]["name"] for square in features]


def replay(service, feeds):
    for end in pd.DatetimeIndex(feeds.radar.time):
        part = feeds.between(end - STEP, end)
        service.post("gauges", csv(part.table()))
        service.post("radar", part.radar_bytes())
        service.wait_for_merges()


def count_faults(service, names):
    """With `plain` for an alarm that is cleared by the first window under its threshold."""
    events, path = [], "/v1/domains/default/threshold-events?after=0"
    while path:
        page = service.get(path).json()
        events, path = events + page["events"], page["next"]
    events = pd.DataFrame(events).assign(time=lambda table: pd.to_datetime(table.time))
    by_alarm = dict(iter(events.groupby(["catchment", "duration", "severity"])))
    counts = {"raised": (events.state == "raised").sum(), "again": 0, "later": 0, "plain again": 0}
    for name in names:
        members = members_of(service, name)
        for duration, depths in DEPTHS_MM.items():
            totals = members.rolling(pd.Timedelta(duration)).sum()
            for severity, depth_mm in zip(SEVERITIES, depths, strict=True):
                # The series is rounded.
                is_over = (totals > depth_mm + 0.01).mean(axis=1) >= 0.5
                changes = is_over.index[is_over != is_over.shift(fill_value=False)]
                counts["plain again"] += (np.diff(changes)[1::2] <= CALM).sum()
                own = by_alarm.get((name, duration, severity), events[:0])
                counts["again"] += ((own.state == "raised") & (own.time.diff() <= CALM)).sum()
                states = own.drop_duplicates("time", keep="last").set_index("time").state.sort_index()
                counts["later"] += (is_over & (states.reindex(is_over.index, method="ffill") != "raised")).sum()
    return counts


def members_of(service, name):
    pages, path = [], f"/v1/domains/default/catchments/{name}/series?format=csv"
    while path:
        response = service.get(path)
        pages.append(pd.read_csv(io.StringIO(response.text), index_col="time", parse_dates=True))
        path = response.links.get("next", {}).get("url")
    return pd.concat(pages).filter(like="member_").fillna(0)


def serve(start, configure, folder, feeds, *flags):
    names = write_squares(folder / "shapes.json", feeds.radar)
    rows = [
        f"*,{duration},{severity},{depth_mm}\n"
        for duration, depths in DEPTHS_MM.items()
        for severity, depth_mm in zip(SEVERITIES, depths, strict=True)
    ]
    (folder / "thresholds.csv").write_text(HEADER + "".join(rows))
    config = configure('[domains.default]\nstep = "5m"\ncatchments = "shapes.json"\nthreshold_table = "thresholds.csv"')
    return start("serve", *config, "--gauge-wait", "2s", "--revision-wait", "0s", *flags), names


@pytest.mark.parametrize("flags", [(), ("--without", "hindsight")])
def test_no_alarm_comes_back_within_half_an_hour_and_none_is_raised_later(start, configure, tmp_path, data, flags):
    feeds = Feeds.of_case(data / "cases/gothenburg").between(*pd.to_datetime(["2015-07-28T13:00", "2015-07-28T21:00"]))
    feeds.gauges = feeds.gauges[feeds.gauges.period == "5m"]
    service, names = serve(start, configure, tmp_path, feeds, *flags)
    replay(service, feeds)
    counts = count_faults(service, names)
    assert counts["again"] == 0 and counts["raised"] > 50 and counts["plain again"] > 0, counts
    # With hindsight, the series has rain that was not known when its step was issued.
    assert counts["later"] == 0 or not flags, counts
