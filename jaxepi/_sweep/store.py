"""Results streamed to a Zarr store, one chunk for each block.

Until the last block is in, the group's metadata waits under another name and the arrays
have none. So no Zarr reader shows an unfinished sweep, even one that makes a new group.
"""

import contextlib
import json
import math
import os
import re
import shutil
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._host.files import atomic
from .extras import require
from .grid import Region
from .results import Block, Schema, gigabytes, note_backends

if TYPE_CHECKING:
    import xarray

_FINISHED, _UNFINISHED = "zarr.json", "unfinished.json"
# Asked to open a folder that has no metadata, Zarr 3 or 2 writes these.
_METADATA = (_FINISHED, ".zgroup", ".zattrs")
_RECORD = "jaxepi_store"
_CHECKSUM_BYTES = 4
_MOST_CONFIRMED = 8
_ELSEWHERE = "Give store another path, or delete that folder to start again."


def location(store: Any) -> Path:
    """The folder that the user named."""
    if not isinstance(store, str | os.PathLike) or not store or "://" in str(store):
        raise ValueError(
            f'store must be the path of a folder, as in "a.zarr", but is {store!r}.'
        )
    require("zarr", "store=")
    path = Path(store).expanduser().resolve()
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Create it first.")
    return path


def _check_names(names: list[str]) -> None:
    """Each name becomes a folder, on a file system that may ignore case."""
    taken = {_FINISHED, _UNFINISHED}
    for name in names:
        if re.search(r'^(\.|__|$)|[\x00-\x1f/\\:*?"<>|]', name):
            raise ValueError(
                f"{name!r} cannot name a folder in a store. Choose a name made of "
                "letters, digits and underscores, starting with a letter."
            )
        if name.casefold() in taken:
            raise ValueError(
                f"The name {name!r} is taken in a store, where capitals do not tell "
                "names apart. Choose another."
            )
        taken.add(name.casefold())


def _flush(file: Path) -> None:
    with file.open("rb+") as opened:
        os.fsync(opened.fileno())


def _agree(old: np.ndarray, new: np.ndarray) -> bool:
    """To the accuracy that is promised for curves."""
    tolerance = 1e-3 if new.dtype == np.float32 else 1e-6
    sizes = np.abs(1.0 * new[np.isfinite(new)])
    typical = np.median(sizes) if sizes.size else 0.0
    return np.allclose(old, new, tolerance, tolerance * typical, equal_nan=True)


class Store:
    """A new store, or one that the same inputs began.

    If another release finished it, the `traced` inputs may differ, until `confirm`.
    """

    def __init__(
        self,
        path: Path,
        schema: Schema,
        block: tuple[int, ...],
        inputs: dict[str, str],
        traced: set[str],
    ) -> None:
        _check_names([*schema.variables, *schema.coordinates])
        self.path, self.schema, self.block = path, schema, block
        self._changed: list[str] = []
        if path.exists() and not self._is_empty():
            self._adopt(inputs)
            earlier = self.made_by != __version__ and self._is_finished()
            if set(self._changed) - (traced if earlier else set()):
                raise self._of_other_inputs()
            return
        free = shutil.disk_usage(path if path.exists() else path.parent).free
        if schema.nbytes > free:
            raise ValueError(
                f"The results would take {gigabytes(schema.nbytes)}, but the disk of "
                f"{path} has {gigabytes(free)} free. Choose another disk, or ask for "
                "fewer points, times or outputs."
            )
        record = json.dumps({"block": block, "inputs": inputs})
        attributes = schema.attributes | {_RECORD: record}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        path.mkdir(exist_ok=True)
        self._describe(group)
        self.made_by = __version__

    def _describe(self, group: dict[str, Any]) -> None:
        with atomic(self.path / _UNFINISHED, overwrite=True) as temporary:
            temporary.write_text(json.dumps(group, indent=2) + "\n")

    def _is_empty(self) -> bool:
        """Empty but for what a kill during `atomic` leaves."""
        return self.path.is_dir() and all(
            entry.name.startswith(".jaxepi-") for entry in self.path.iterdir()
        )

    def _is_finished(self) -> bool:
        """A `zarr.json` does not tell, since `zarr.open` writes one."""
        return not (self.path / _UNFINISHED).exists()

    def _adopt(self, inputs: dict[str, str]) -> None:
        """Take on the blocks of an existing store, unless it is not this sweep's."""
        file = self.path / (_FINISHED if self._is_finished() else _UNFINISHED)
        foreign = ValueError(
            f"{self.path} exists, and is not the store of a jaxepi sweep. Give store "
            "another path."
        )
        try:
            attributes = json.loads(file.read_bytes())["attributes"]
            record, version = attributes[_RECORD], int(attributes["format_version"])
        except PermissionError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise foreign from None
        if version > (known := self.schema.attributes["format_version"]):
            raise ValueError(
                f"{self.path} has format version {version}, but this jaxepi knows only "
                f"up to {known}. Upgrade jaxepi, or give store another path."
            )
        try:
            record, self.made_by = json.loads(record), attributes["jaxepi_version"]
            self.block = tuple(map(int, record["block"]))
            self._changed = [k for k, x in inputs.items() if record["inputs"][k] != x]
        except (ValueError, KeyError, TypeError):
            raise foreign from None

    def _of_other_inputs(self) -> ValueError:
        # Every number changes with the precision.
        changed = ["precision"] if "precision" in self._changed else self._changed
        return ValueError(
            f"{self.path} holds a sweep of other inputs; it differs in its "
            f"{' and '.join(changed)}. {_ELSEWHERE}"
        )

    def confirm(
        self, regions: Iterable[Region], compute: Callable[[list[Region]], Any]
    ) -> None:
        """Where a trace has changed, know the user's function by its values."""
        if not self._changed:
            return
        every = list(regions)
        some = every[:: -(-len(every) // _MOST_CONFIRMED)]
        if not all(map(self._has, some)):
            raise self._of_other_inputs()
        with contextlib.closing(compute(some)) as blocks:
            for region, block in blocks:
                pairs = block.results.items()
                if not all(_agree(self.arrays[k][region], x) for k, x in pairs):
                    raise self._of_other_inputs()

    def _chunk_shape(self, name: str) -> tuple[int, ...]:
        return self.block + self.schema.variables[name].shape[len(self.block) :]

    def _file(self, name: str, region: Region) -> Path:
        index = [x.start // size for x, size in zip(region, self.block, strict=True)]
        index += [0] * (len(self._chunk_shape(name)) - len(index))
        return self.path.joinpath(name, "c", *map(str, index))

    def _create(self, name: str, where: Any) -> Any:
        """Write the metadata of a result's array."""
        import zarr
        from zarr.codecs import Crc32cCodec

        dims, shape, dtype = self.schema.variables[name]
        return zarr.create_array(
            where,
            shape=shape,
            dtype=dtype,
            chunks=self._chunk_shape(name),
            # Computed floats hardly compress, and trying is slow.
            compressors=[Crc32cCodec()],
            fill_value=False if name == "ok" else np.nan,
            dimension_names=dims,
        )

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The results, with their chunks on disk and their metadata in memory."""
        import zarr
        from zarr.storage import LocalStore, StorePath

        return {
            name: zarr.Array.from_dict(
                StorePath(LocalStore(self.path / name)),
                self._create(name, {}).metadata.to_dict(),
            ).with_config({"write_empty_chunks": True})
            for name in self.schema.variables
        }

    def _has(self, region: Region) -> bool:
        """Whether all of a block is on disk, and agrees with its checksums."""
        for name, variable in self.schema.variables.items():
            size = math.prod(self._chunk_shape(name)) * variable.dtype.itemsize
            file = self._file(name, region)
            if not file.is_file() or file.stat().st_size != size + _CHECKSUM_BYTES:
                return False
        try:
            for array in self.arrays.values():
                array[region]
        except ValueError:
            return False
        return True

    def _is_described(self) -> bool:
        """Whether the metadata and coordinates, which have no checksums, are right."""
        import zarr

        def outline(array: Any) -> tuple:
            return (
                array.shape,
                array.chunks,
                array.dtype,
                array.metadata.dimension_names,
            )

        try:
            for name, array in self.arrays.items():
                if outline(zarr.open_array(self.path / name, mode="r")) != outline(
                    array
                ):
                    return False
            for name, (_, values) in self.schema.coordinates.items():
                stored = np.asarray(zarr.open_array(self.path / name, mode="r")[:])
                # Labels of objects, such as schedules, may vary with the version.
                numeric = values.dtype.kind != "U"
                if numeric and not np.array_equal(stored, values, equal_nan=True):
                    return False
        except PermissionError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RuntimeError):
            return False
        return True

    def _hide(self) -> None:
        """Make the store unfinished, with nothing that a Zarr reader would open."""
        if self._is_finished():
            os.replace(self.path / _FINISHED, self.path / _UNFINISHED)
        for folder in (*self.schema.variables, *self.schema.coordinates, ""):
            for name in _METADATA:
                (self.path / folder / name).unlink(missing_ok=True)

    def _publish(self) -> None:
        """Write the coordinates and the metadata, with the group's last."""
        import zarr

        self._hide()
        for name, (dim, values) in self.schema.coordinates.items():
            array = zarr.create_array(
                self.path / name,
                shape=values.shape,
                dtype=str if values.dtype.kind == "U" else values.dtype,
                dimension_names=[dim],
                overwrite=True,
            )
            array[:] = values
            for file in filter(Path.is_file, (self.path / name).rglob("*")):
                _flush(file)
        for name in self.schema.variables:
            self._create(name, self.path / name)
            _flush(self.path / name / _FINISHED)
        os.replace(self.path / _UNFINISHED, self.path / _FINISHED)

    def missing(self, regions: Iterable[Region]) -> list[Region]:
        """The blocks that are still to be written, for which this gets ready."""
        if left := [region for region in regions if not self._has(region)]:
            if self.made_by != __version__:
                raise ValueError(
                    f"{self.path} was begun by jaxepi {self.made_by}, whose numbers "
                    f"may differ from those of {__version__}. Finish it with that "
                    f"version. Otherwise: {_ELSEWHERE}"
                )
            self._hide()
        return left

    def write(self, region: Region, block: Block) -> None:
        """Store a block. Its `ok` goes last, once the rest is safely on disk."""
        group, results = (
            json.loads((self.path / _UNFINISHED).read_bytes()),
            block.results,
        )
        if note_backends(group["attributes"], block.backends):
            self._describe(group)
        for name in results:
            # Zarr would read a damaged chunk at the grid's edge, to merge with it.
            self._file(name, region).unlink(missing_ok=True)
        for name in sorted(results, key=lambda name: name == "ok"):
            self.arrays[name][region] = results[name]
            _flush(self._file(name, region))

    def finish(self) -> "xarray.Dataset":
        """Mark the store as finished, and open it without reading the results."""
        import xarray

        if not (self._is_finished() and self._is_described()):
            self._publish()
        stored = xarray.open_dataset(
            self.path,
            engine="zarr",
            consolidated=False,
            cache=False,
            drop_variables=list(self.schema.coordinates),
        )
        del stored.attrs[_RECORD]
        data = {name: stored[name].variable for name in self.schema.variables}
        return xarray.Dataset(data, self.schema.coordinates, stored.attrs)
