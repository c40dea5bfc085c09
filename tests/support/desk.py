"""A service with a table of thresholds, and rain that is happening now."""

import pandas as pd

from .made_up import HOUR, START, Storm, write_catchments
from .product import PATIENT

HEADER = "catchment,duration,severity,depth_mm\n"
# West has all three severities, and east only gets as far as yellow.
TABLE = HEADER + "west,1h,yellow,10\nwest,1h,orange,20\nwest,1h,red,30\neast,1h,yellow,10\n"
SHAPES = {"west": (2, 2, 12, 18), "east": (18, 2, 28, 18)}
FIVE = {f"c{number}": (1 + 6 * number, 2, 5 + 6 * number, 18) for number in range(5)}
FIVE_TABLE = HEADER + "*,1h,yellow,10\nc1,1h,orange,20\nc3,1h,red,22\n"


def flags_with_table(configure, folder, table=TABLE, domain="", more="", shapes=SHAPES):
    """`domain` has further keys of the default domain, and `more` further tables."""
    (folder / "thresholds.csv").write_text(table)
    write_catchments(folder / "shapes.json", **shapes)
    keys = f'catchments = "{folder}/shapes.json"\nthreshold_table = "{folder}/thresholds.csv"'
    text = f'[domains.default]\nmethod = "ked"\nmembers = 3\n{keys}\n{domain}\n{more}'
    return *PATIENT, *configure(text)


def put_table(service, table, status=200):
    body = table.encode() if isinstance(table, str) else table
    response = service.http.put(f"{service.url}/v1/domains/default/thresholds", body, timeout=60)
    assert response.status_code == status, response.text
    service.wait_for_merges()
    return response.json()


def warnings(service, *keys):
    return [tuple(warning[key] for key in keys) for warning in service.call("GET", "warnings")["warnings"]]


class LiveStorm(Storm):
    """Its hour number `newest` is the one that has just ended. `settings` make the domain's steps end then."""

    def __init__(self, *depths_mm, newest=None, minutes_ago=0):
        super().__init__(*depths_mm)
        end = pd.Timestamp.now("UTC").tz_localize(None).floor("min") - pd.Timedelta(minutes=minutes_ago)
        self.shift = end - START - (newest or len(depths_mm)) * HOUR
        self.settings = f'offset = "{end.minute}m"\n'

    def radar(self, *hours):
        radar = super().radar(*hours)
        radar = radar.assign(time_bnds=radar.time_bnds + self.shift)
        radar = radar.assign_coords(time=("time", (radar.time + self.shift).values, radar.time.attrs))
        radar.time.encoding["units"] = "minutes since 2024-01-01"
        return radar

    def gauges(self, *hours):
        table = super().gauges(*hours)
        return table.assign(time=(pd.to_datetime(table.time) + self.shift).dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
