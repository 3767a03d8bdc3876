"""A time that a comparison solves for its totals, but leaves out of its curves.

Totals count from the first intervention, which need not be at a time that a scenario
asks for. The values at that time are then kept in an attribute.
"""

import json
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray

_ATTRIBUTE = "unreported"


def _twin_of(compared: "xarray.Dataset", name: str) -> str | None:
    """The variable of which this one is what is averted, if there is one."""
    stem = name.removesuffix("_averted")
    return stem if stem != name and stem in compared else None


def without_time(compared: "xarray.Dataset", time: float) -> "xarray.Dataset":
    """The comparison at its other times, from which `with_every_time` restores it."""
    variables, witnesses = {}, {}
    last = compared.isel(time=[-1], scenario=[0])
    for name, values in compared.sel(time=time, drop=True).items():
        if "time" in compared[name].dims and not _twin_of(compared, str(name)):
            # Only a rate can differ between the scenarios as the first change begins.
            if np.allclose(values, values[:1], rtol=1e-12, atol=0, equal_nan=True):
                values = values.isel(scenario=0, drop=True)
            variables[name] = values.drop_attrs().to_dict()
            if "measure" in compared[name].attrs:
                witnesses[name] = last[name].drop_attrs().to_dict()
    kept = json.dumps({"time": time, "variables": variables, "last": witnesses})
    return compared.drop_sel(time=time).assign_attrs({_ATTRIBUTE: kept})


def _is_unedited(compared: "xarray.Dataset", kept: dict) -> bool:
    """Whether the kept values still belong with the rest, which may be selected."""
    import xarray

    for name in kept["variables"].keys() & compared.keys():
        values = xarray.DataArray.from_dict(kept["variables"][name])
        for dim in values.dims:
            if dim not in compared[name].coords:
                return False
            if not np.isin(compared[dim], values[dim]).all():
                return False
    for name in kept.get("last", {}).keys() & compared.keys():
        before = xarray.DataArray.from_dict(kept["last"][name])
        before, now = xarray.align(before, compared[name])
        if (abs(now - before) > 1e-6 * abs(before)).any():
            return False
    return True


def with_every_time(compared: "xarray.Dataset") -> "xarray.Dataset":
    """With each time once, and any that `without_time` took out among them.

    Some scenarios and draws may have been selected since. After any other edit, that
    time stays out, and totals count from an earlier one.
    """
    compared = compared.drop_duplicates("time")
    if _ATTRIBUTE not in compared.attrs:
        return compared
    import xarray

    kept = json.loads(compared.attrs[_ATTRIBUTE])
    if not _is_unedited(compared, kept):
        return compared
    times = np.union1d(compared["time"], [kept["time"]])
    whole = compared.reindex(time=times).copy(deep=True)
    del whole.attrs[_ATTRIBUTE]
    for name, variable in whole.items():
        twin = _twin_of(whole, str(name))
        if (twin or name) not in kept["variables"]:
            continue
        values = xarray.DataArray.from_dict(kept["variables"][twin or name])
        if twin:
            values = values.isel(scenario=0, drop=True, missing_dims="ignore") - values
        values = values.sel(
            {dim: variable[dim].values for dim in values.dims}, drop=True
        )
        variable.loc[{"time": kept["time"]}] = values
    return whole
