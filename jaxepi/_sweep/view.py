"""Which slices of a sweep its table and figure show, for a grid of any shape."""

import json
import re

import numpy as np
import xarray as xr

MOST_LINES = 6


def _is_gradient(name: str, data: xr.Dataset) -> bool:
    return any(re.match(f"d_{re.escape(str(x))}_d_", name) for x in data)


def _without_repeats(data: xr.Dataset, dims: list[str]) -> xr.Dataset:
    repeating = [dim for dim in dims if not data.indexes[dim].is_unique]
    return data.drop_duplicates(repeating) if repeating else data


def _as_grid(data: xr.Dataset) -> xr.Dataset:
    """In the form that `sweep` gives, after any selecting, masking or joining."""
    data = data.unstack()
    ok = data["ok"]
    if not ok.ndim:
        axis = next((name for name in ok.coords if name != "time"), "point")
        data = data.expand_dims(axis)
    elif "time" in ok.dims:  # A mask of a whole dataset spreads it over the times.
        data = data.assign(ok=ok.max("time"))
    ok = data["ok"]
    unlabelled = [dim for dim in ok.dims if dim not in data.coords]
    data = data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in unlabelled})
    changed = {} if ok.dtype == bool else {"ok": data["ok"] == 1}
    for name, values in data.drop_vars("ok").items():
        if values.dtype == bool:
            changed[str(name)] = values = values.astype(float)
        if not set(ok.dims) <= set(values.dims):
            changed[str(name)] = values.broadcast_like(data["ok"])
    return data.assign(changed)


class View:
    """Slices through one point of the grid, and the reference to compare them with.

    The dataset's attribute `show` can choose those, as JSON: the `baseline` value of
    each axis, and the keys of a scenario's `[sweep.show]`. Otherwise the slices go
    through the middle of the grid, and the reference is an axis's first value.

    Attributes:
        axes: The names of the swept parameters.
        outputs: Those that can be drawn: scalars and curves, without their gradients.
        scalars: The outputs that are not curves.
        mapped: The scalar for the heat maps, if there is one.
        shortest: The axis along the table's rows, with a line for each value.
        group: The same, if it is short enough for a heat map of each value.
        free: The other axes. The last two span the heat maps.
        against: The axis along which points are compared, unless the grid is paired.
        reference: The index of the value on it that the others are compared with.
        centre: The index at which each axis is held when it is not shown.
    """

    def __init__(self, data: xr.Dataset) -> None:
        data = _as_grid(data)
        show, ok = json.loads(data.attrs.get("show", "{}")), data["ok"]
        dims = [str(dim) for dim in ok.dims]
        self.paired = dims == ["point"]
        self.axes = [str(k) for k, x in ok.coords.items() if x.ndim and k != "point"]
        self.axes = self.axes or dims
        self.outputs = [
            str(name)
            for name, x in data.items()
            if name != "ok" and set(x.dims) <= {*dims, "time"}
            if x.dtype.kind in "iuf" and not _is_gradient(str(name), data)
        ]
        self.scalars = [name for name in self.outputs if "time" not in data[name].dims]
        self.mapped = show.get("map") or next(reversed(self.scalars), None)
        if not self.paired:
            data = _without_repeats(data, dims)
        if "time" in data.dims and not data.indexes["time"].is_monotonic_increasing:
            data = data.sortby("time")
        self.dims = [dim for dim in dims if data.sizes[dim] > 1] or dims[:1]
        self.data = data.squeeze([dim for dim in dims if dim not in self.dims])
        self.shortest = min(self.dims, key=lambda dim: data.sizes[dim])
        few = data.sizes[self.shortest] <= MOST_LINES and len(self.dims) > 1
        self.group = self.shortest if few else None
        self.free = [dim for dim in self.dims if dim != self.group]
        self.against: str | None = None
        self.reference, self.centre = 0, {}
        if not self.paired:
            self._place(*(show.get(key, {}) for key in ("baseline", "at", "against")))

    def _place(
        self,
        baseline: dict[str, float],
        at: dict[str, float],
        against: dict[str, float],
    ) -> None:
        def distance(dim: str, point: dict[str, float], otherwise: int) -> np.ndarray:
            if dim in point:
                return np.abs(self.data[dim].values - point[dim])
            return np.abs(np.arange(self.data.sizes[dim]) - otherwise)

        for dim in self.dims:
            away = distance(dim, baseline | at, self.data.sizes[dim] // 2)
            self.centre[dim] = int(away.argmin())
        dim = next((k for k in against if k in self.dims), self.shortest)
        if self.data.sizes[dim] > 1:
            away = distance(dim, baseline | against, 0)
            self.against, self.reference = dim, int(away.argmin())
            if self.centre[dim] == self.reference:
                # A point compared with itself would show nothing.
                self.centre[dim] = int(away.argmax())

    def is_numeric(self, axis: str) -> bool:
        """Others, such as an axis of schedules, have text for their values."""
        return self.data[axis].dtype.kind in "iuf"

    @property
    def crossed(self) -> bool:
        """Whether each line has a reference of its own, along another axis."""
        return self.against not in (None, self.shortest)

    @property
    def reference_value(self) -> float | str:
        return self.data[self.against].item(self.reference)

    def slice(self, *keep: str | None) -> tuple[xr.Dataset, dict[str, float]]:
        """The data over these axes alone, and where the others are held."""
        index = {dim: i for dim, i in self.centre.items() if dim not in keep}
        data = self.data.isel(index)
        return data, {dim: data[dim].item() for dim in index}

    def spread(self, dim: str, most: int) -> list[int]:
        """Evenly spread indices along an axis."""
        size = self.data.sizes[dim]
        return np.linspace(0, size - 1, min(size, most)).round().astype(int).tolist()

    def at_reference(self, values: xr.DataArray) -> xr.DataArray:
        return values.isel({self.against: self.reference}, drop=True)

    def compared(self, values: xr.DataArray) -> xr.DataArray:
        """An output relative to the reference."""
        base = self.at_reference(values)
        return values / base if is_ratio(str(values.name)) else values - base


def is_ratio(output: str) -> bool:
    """Whether it is compared by ratio. The others may be 0, so they are subtracted."""
    return output == "r0"
