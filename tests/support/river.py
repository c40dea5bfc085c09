"""A small service with members, catchments and awkward names, for the tests of its outputs."""

import numpy as np

from .made_up import csv, write_catchments
from .product import PATIENT

DOMAIN = "/v1/domains/default"
CATCHMENT = '=Öre <img src=x onerror="alert(1)"> & co/;'
STATION = "@<script>alert(2)</script>"
MEMBERS = 3
FLAGS = *PATIENT, "--method", "ked", "--members", MEMBERS


def start_river(start, folder, *flags, **more):
    shapes = write_catchments(folder / "catchments.json", lower=(5, 5, 15, 12), **{CATCHMENT: (18, 4, 27, 14)})
    return start("serve", *FLAGS, "--catchments", shapes, *flags, **more)


def send(service, weather, *hours):
    """The radar lacks its south-west corner."""
    for hour in hours:
        radar = weather.radar(hour)
        radar.rain[0, :3, :3] = np.nan
        service.post("gauges", csv(weather.gauges(hour).replace("g00", STATION)))
        service.post("radar", bytes(radar.to_netcdf(engine="scipy")))
        service.wait_for_merges()
    return service.products()
