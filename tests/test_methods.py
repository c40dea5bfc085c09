"""The named methods on real data, and what they learn across a restart."""

import signal

import numpy as np
import pytest
from support.made_up import csv, write_case
from support.product import inputs_of, merge, open_bytes, run
from test_service import PATIENT, feed

METHODS = [
    "auto",
    "radar",
    "ok",
    "ked",
    "ked-nsv",
    "todini",
    "cokriging",
    "conditional",
    "differences",
    "bias",
    "bias-mean",
    "nearest",
    "multiquadric",
    "brandes",
    "kalman",
    "kalman-local",
]
CASES = {
    "germany": ("--offset", "50m"),
    "emilia": (),
    "gothenburg": ("--from", "2015-07-26T00:00:00Z", "--to", "2015-07-27T12:00:00Z"),
}


@pytest.mark.parametrize("case", CASES)
def test_every_method_runs_on_real_data(tmp_path, data, case):
    inputs = *inputs_of(data / "cases" / case), *CASES[case]
    has_radar = merge(tmp_path, *inputs, "--method", "radar").precipitation.notnull()
    for method in METHODS:
        out = merge(tmp_path, *inputs, "--method", method)
        for field in (out.precipitation, out.precipitation_sd):
            assert (((field >= 0) & (field < 300)) | ~has_radar).all(), method
        assert any(report["reason"] is None and report["summary"]["max_mm"] > 1 for report in out.reports), method


def test_ked_nsv_takes_every_kind_of_covariate(tmp_path, data):
    flags = ["--method", "ked-nsv", "--radar-site", "11.62,44.65", "--radar-site", "10.5,44.79"]
    for covariate in ("radar", "radar-distance", "mean-residual", data / "terrain/DEM_ER_450m.flt"):
        flags += ["--covariate", covariate]
    inputs = inputs_of(data / "cases/emilia")
    assert "--covariate-crs" in run("merge", *inputs, *flags, "--out", tmp_path / "x.nc", succeeds=False).stderr
    first, second = (
        r["learnt"]["sd_terms"] for r in merge(tmp_path, *inputs, *flags, "--covariate-crs", "EPSG:32632").reports
    )
    assert set(second) == {"constant", "radar", "radar-distance", "mean-residual", "DEM_ER_450m"}
    assert set(second) - set(first) == {"mean-residual"} and second["radar"] > second["constant"] > 0


def test_a_doubtful_gauge_counts_for_less(tmp_path, weather):
    gauges = weather.gauges(1)
    gauges.loc[0, "value"] += 5
    flags = "--method", "ked", "--textbook", "--variogram", "exponential:nugget=0.01,sill=0.2,range=15km"

    def at_the_gauge(table, *more):
        out = merge(tmp_path, *write_case(tmp_path, weather.radar(1), table), *flags, *more)
        return out.precipitation.sel(x=weather.x[0], y=weather.y[0], method="nearest").item()

    stated = at_the_gauge(gauges.assign(error_sd=[gauges.value[0]] + [None] * 23))
    (tmp_path / "c.toml").write_text('[[domains.default.gauge_models]]\nnetwork = "amateur"\nerror = "100%"')
    by_network = at_the_gauge(gauges.assign(network=["amateur"] + ["agency"] * 23), "--config", tmp_path / "c.toml")
    assert stated == pytest.approx(by_network) and at_the_gauge(gauges) - stated > 2.5


@pytest.mark.parametrize("method", ["todini", "kalman", "kalman-local"])
def test_what_a_method_learns_survives_a_restart_and_a_revision(start, database, weather, tmp_path, method):
    service, hours = start("serve", *database, *PATIENT, "--method", method, "--members", "2"), range(1, 11)
    feed(service, weather, *hours[:8])
    for change in (1, 0):
        service.post("gauges", csv(weather.gauges(8)[:1].assign(value=lambda g, change=change: g.value + change)))
        assert service.settle()[-1]["revision"] == 3 - change
    service.stop(signal.SIGKILL)
    service.start()
    last = feed(service, weather, *hours[8:])[-1]

    inputs = write_case(tmp_path, weather.radar(*hours), weather.gauges(*hours))
    straight = merge(tmp_path, *inputs, "--method", method, "--members", "2")
    assert service.field(last, "ensemble").equals(straight.isel(time=[-1]))
    assert last["learnt"] == straight.reports[-1]["learnt"] and last["method"] == method
    if method == "todini":
        bias = open_bytes(service.get("/v1/domains/default/products/latest/layer.nc?layer=radar-bias").content)
        assert last["learnt"]["steps"] == 10 and np.isclose(bias.radar_bias.mean(), last["learnt"]["mean_bias_mm"])
