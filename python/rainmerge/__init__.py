"""Merges weather radar with rain gauges.

>>> import rainmerge
>>> merged = rainmerge.merge("radar.nc", "gauges.csv", step="1h")
>>> merged.precipitation.dims
('time', 'y', 'x')

`merge`, `nowcast` and `verify` are the commands of those names. `open_radar`, `read_gauges` and `read_links` read every
format that they do, and `Client` reads from a running service.
"""

from importlib.metadata import version

from ._call import InputWarning
from ._client import Client, ServiceError
from ._merging import merge, nowcast, verify
from ._native import InputError, OptionError
from ._reading import open_radar, read_gauges, read_links

__version__ = version("rainmerge")

__all__ = [
    "Client",
    "InputError",
    "InputWarning",
    "OptionError",
    "ServiceError",
    "merge",
    "nowcast",
    "open_radar",
    "read_gauges",
    "read_links",
    "verify",
]
