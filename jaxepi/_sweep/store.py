"""Results streamed to a Zarr store, one chunk for each block.

The group's metadata waits under another name until the last block is in, so that no
Zarr reader opens an unfinished sweep.
"""

import contextlib
import json
import math
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._host.files import atomic
from .extras import require
from .grid import Region
from .results import Schema, gigabytes

if TYPE_CHECKING:
    import xarray

_FINISHED, _UNFINISHED = "zarr.json", "unfinished.json"
_RECORD = "jaxepi_store"
_CHECKSUM_BYTES = 4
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


class Store:
    """A new store, or one that the same inputs began."""

    def __init__(
        self, path: Path, schema: Schema, block: tuple[int, ...], inputs: dict[str, str]
    ) -> None:
        _check_names([*schema.variables, *schema.coordinates])
        self.path, self.schema, self.block = path, schema, block
        self.arrays: dict[str, Any] = {}
        if path.exists() and not self._is_empty():
            self._adopt(inputs)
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
        with atomic(path / _UNFINISHED) as temporary:
            temporary.write_text(json.dumps(group, indent=2) + "\n")
        self.made_by = __version__

    def _is_empty(self) -> bool:
        """Empty but for what a kill during `atomic` leaves."""
        return self.path.is_dir() and all(
            entry.name.startswith(".jaxepi-") for entry in self.path.iterdir()
        )

    def _adopt(self, inputs: dict[str, str]) -> None:
        """Take on the blocks of an existing store, unless it is not this sweep's."""
        finished = (self.path / _FINISHED).exists()
        file = self.path / (_FINISHED if finished else _UNFINISHED)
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
            changed = [k for k, x in inputs.items() if record["inputs"][k] != x]
        except (ValueError, KeyError, TypeError):
            raise foreign from None
        if changed:
            # Every number changes with the precision.
            changed = ["precision"] if "precision" in changed else changed
            raise ValueError(
                f"{self.path} holds a sweep of other inputs; it differs in its "
                f"{' and '.join(changed)}. {_ELSEWHERE}"
            )

    def _chunk_shape(self, name: str) -> tuple[int, ...]:
        return self.block + self.schema.variables[name].shape[len(self.block) :]

    def _file(self, name: str, region: Region) -> Path:
        index = [x.start // size for x, size in zip(region, self.block, strict=True)]
        index += [0] * (len(self._chunk_shape(name)) - len(index))
        return self.path.joinpath(name, "c", *map(str, index))

    def _has(self, region: Region) -> bool:
        """Whether all of a block is on disk. Uncompressed chunks have a known size."""
        for name, variable in self.schema.variables.items():
            size = math.prod(self._chunk_shape(name)) * variable.dtype.itemsize
            file = self._file(name, region)
            if not file.is_file() or file.stat().st_size != size + _CHECKSUM_BYTES:
                return False
        return True

    def _open_for_writing(self) -> None:
        """Make whatever a kill left unmade."""
        import zarr
        from zarr.codecs import Crc32cCodec

        if self.made_by != __version__:
            raise ValueError(
                f"{self.path} was begun by jaxepi {self.made_by}, whose numbers may "
                f"differ from those of {__version__}. Finish it with that version. "
                f"Otherwise: {_ELSEWHERE}"
            )
        # A finished store that has lost a chunk is unfinished again.
        with contextlib.suppress(FileNotFoundError):
            os.replace(self.path / _FINISHED, self.path / _UNFINISHED)
        for name, (dim, values) in self.schema.coordinates.items():
            array = zarr.create_array(
                self.path / name,
                shape=values.shape,
                dtype=str if values.dtype.kind == "U" else values.dtype,
                dimension_names=[dim],
                overwrite=True,
            )
            array[:] = values
        for name, (dims, shape, dtype) in self.schema.variables.items():
            if not (self.path / name / "zarr.json").exists():
                zarr.create_array(
                    self.path / name,
                    shape=shape,
                    dtype=dtype,
                    chunks=self._chunk_shape(name),
                    # Computed floats hardly compress, and trying is slow.
                    compressors=[Crc32cCodec()],
                    fill_value=False if name == "ok" else np.nan,
                    dimension_names=dims,
                )
            _flush(self.path / name / "zarr.json")
            array = zarr.open_array(self.path / name, mode="r+")
            self.arrays[name] = array.with_config({"write_empty_chunks": True})
        for name in self.schema.coordinates:
            for file in filter(Path.is_file, (self.path / name).rglob("*")):
                _flush(file)

    def missing(self, regions: Iterable[Region]) -> list[Region]:
        """The blocks that are still to be written, for which this gets ready."""
        if left := [region for region in regions if not self._has(region)]:
            self._open_for_writing()
        return left

    def write(self, region: Region, results: dict[str, np.ndarray]) -> None:
        """Store a block. Its `ok` goes last, once the rest is safely on disk."""
        for name in results:
            # Zarr would read a damaged chunk at the grid's edge, to merge with it.
            self._file(name, region).unlink(missing_ok=True)
        for name in sorted(results, key=lambda name: name == "ok"):
            self.arrays[name][region] = results[name]
            _flush(self._file(name, region))

    def finish(self) -> "xarray.Dataset":
        """Mark the store as finished, and open it without reading the results."""
        import xarray

        if (self.path / _UNFINISHED).exists():
            os.replace(self.path / _UNFINISHED, self.path / _FINISHED)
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
