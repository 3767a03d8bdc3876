"""Which slices of a sweep its table and figure show, for a grid of any shape."""

import numpy as np
import xarray as xr

from ..._scenario.sweeping import Plan

MOST_LINES = 6


class View:
    """Slices through one point of the grid, and the reference to compare them with.

    Attributes:
        shortest: The axis along the table's rows, with a line for each value.
        group: The same, if it is short enough for a heat map of each value.
        free: The other axes. The last two span the heat maps.
        against: The axis along which points are compared, unless the grid is paired.
        reference: The index of the value on it that the others are compared with.
        centre: The index at which each axis is held when it is not shown.
    """

    def __init__(self, plan: Plan, data: xr.Dataset) -> None:
        self.plan, self.paired = plan, plan.options["paired"]
        dims = [str(dim) for dim in data["ok"].dims]
        self.dims = [dim for dim in dims if data.sizes[dim] > 1] or dims[:1]
        self.data = data.squeeze([dim for dim in dims if dim not in self.dims])
        self.shortest = min(self.dims, key=lambda dim: data.sizes[dim])
        few = data.sizes[self.shortest] <= MOST_LINES and len(self.dims) > 1
        self.group = self.shortest if few else None
        self.free = [dim for dim in self.dims if dim != self.group]
        self.scalars = [name for name in plan.outputs if "time" not in data[name].dims]
        self.against: str | None = None
        self.reference, self.centre = 0, {}
        if not self.paired:
            self._place(plan.baseline | plan.show.at, plan.show.against)

    def _place(self, point: dict[str, float], against: dict[str, float]) -> None:
        def distance(dim: str, value: float) -> np.ndarray:
            return np.abs(self.data[dim].values - value)

        self.centre = {k: int(distance(k, point[k]).argmin()) for k in self.dims}
        dim = next((k for k in against if k in self.dims), self.shortest)
        if self.data.sizes[dim] > 1:
            away = distance(dim, (self.plan.baseline | against)[dim])
            self.against, self.reference = dim, int(away.argmin())
            if self.centre[dim] == self.reference:
                # A point compared with itself would show nothing.
                self.centre[dim] = int(away.argmax())

    @property
    def crossed(self) -> bool:
        """Whether each line has a reference of its own, along another axis."""
        return self.against not in (None, self.shortest)

    @property
    def reference_value(self) -> float:
        return self.data[self.against].values[self.reference].item()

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
