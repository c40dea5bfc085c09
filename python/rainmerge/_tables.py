"""Readings in pandas and xarray, as files that the engine reads."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr


def length_text(length: pd.Timedelta) -> str:
    return f"{length.total_seconds():.15g}s"


def time_text(time: pd.Timestamp) -> str:
    """One without a zone is in UTC."""
    return str(time.isoformat()) + ("" if time.tzinfo else "Z")


def write(table: Any, stem: Path) -> Path:
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "rainfall_amount")
    if isinstance(table, xr.Dataset):
        table.drop_encoding().to_netcdf(stem.with_suffix(".nc"))
        return stem.with_suffix(".nc")
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"{stem.name} must be a path, a pandas DataFrame or an xarray object, not {type(table).__name__}"
        )
    if isinstance(table.index, pd.DatetimeIndex) and table.index.name is None and "time" not in table:
        table = table.rename_axis("time")
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    # Few values are distinct, and formatting each row's would take longer than the merge.
    for name, dtype in table.dtypes.items():
        if dtype.kind in "mM":
            as_text = length_text if dtype.kind == "m" else pd.Timestamp.isoformat
            table[name] = table[name].astype("category").cat.rename_categories(as_text)
    table.to_csv(stem.with_suffix(".csv"), index=False)
    return stem.with_suffix(".csv")
