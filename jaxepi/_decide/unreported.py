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
    values = {}
    for name, variable in compared.sel(time=time).items():
        if "time" in compared[name].dims and not _twin_of(compared, str(name)):
            array = variable.values
            # Only a rate can differ between the scenarios as the first change begins.
            alike = np.allclose(array, array[:1], rtol=1e-12, atol=0, equal_nan=True)
            values[name] = (array[:1] if alike else array).tolist()
    scenarios = compared["scenario"].values.tolist()
    kept = {"time": time, "scenarios": scenarios, "values": values}
    return compared.drop_sel(time=time).assign_attrs({_ATTRIBUTE: json.dumps(kept)})


def with_every_time(compared: "xarray.Dataset") -> "xarray.Dataset":
    """With any time that `without_time` took out. Other scenarios and draws may have
    been selected since."""
    if _ATTRIBUTE not in compared.attrs:
        return compared
    import xarray

    kept = json.loads(compared.attrs[_ATTRIBUTE])
    times = np.union1d(compared["time"], [kept["time"]])
    whole = compared.reindex(time=times).copy(deep=True)
    del whole.attrs[_ATTRIBUTE]
    rows = [kept["scenarios"].index(x) for x in whole["scenario"].values.tolist()]
    for name, variable in whole.items():
        twin = _twin_of(whole, str(name))
        if (twin or name) not in kept["values"]:
            continue
        values = np.array(kept["values"][twin or name], float)
        values = np.broadcast_to(values, (len(kept["scenarios"]), *values.shape[1:]))
        values = (values[:1] - values if twin else values)[rows]
        if "draw" in variable.coords:
            values = values[:, variable["draw"].values]
        dims = [x for x in ("scenario", "draw", "component") if x in variable.dims]
        variable.loc[{"time": kept["time"]}] = xarray.DataArray(values, dims=dims)
    return whole
