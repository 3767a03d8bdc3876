"""What the native back end keeps on disk."""

import concurrent.futures
import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxepi as je
from jaxepi._evaluate.layout import Layout
from jaxepi._programs import cache
from jaxepi._programs import kept as keeping
from jaxepi._programs.kept import kept

posix = pytest.mark.skipif(
    not hasattr(os, "getuid"), reason="It needs owners and modes."
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEPI_CACHE", str(tmp_path / "kept"))
    return tmp_path / "kept"


def is_kept(key):
    kept(key, lambda: "first")
    return kept(key, lambda: "second") == "first"


def layout(n=2, beta=0.1, seed=0.01):
    model = je.PSystem(je.Network(n, 2.0, 0.5, 0.025), je.SI(beta))
    return Layout.of(model, np.array(seed))[0]


def test_a_model_is_known_by_its_structure_and_not_by_its_numbers():
    assert kept(layout(), lambda: 1) == kept(layout(beta=0.3), lambda: 2) == 1
    others = layout(n=3), layout(beta=je.Linear([0], [1])), layout(seed=[0.1])
    assert [kept(x, lambda: 3) for x in others] == [3, 3, 3]
    assert [kept(x, lambda x=x: x) for x in (je.Share(), je.Rate())] == [
        je.Share(),
        je.Rate(),
    ]


class Own(je.SI):
    pass


def own(x):
    return x


@pytest.mark.parametrize(
    "key",
    [
        own,
        lambda x: x,
        functools.partial(own, 1),
        functools.cache(own),
        jax.jit(own),
        functools.wraps(je.solve)(lambda: 0),
        jax.tree.structure(Own(0.1)),
    ],
)
def test_nothing_is_kept_for_a_users_own_code(key, folder):
    assert not is_kept((1, key))
    assert not list(folder.iterdir())


@pytest.mark.parametrize("harm", ["emptied", "cut", "flipped", "another's"])
def test_an_entry_that_is_not_sound_is_made_again(harm, folder):
    kept("other", lambda: "other")
    (other,) = folder.iterdir()
    kept("key", lambda: "first")
    (entry,) = set(folder.iterdir()) - {other}
    whole = entry.read_bytes()
    contents = {
        "emptied": b"",
        "cut": whole[:-1],
        "flipped": whole.replace(b"first", b"firsu"),
        "another's": other.read_bytes(),
    }
    entry.write_bytes(contents[harm])
    assert kept("key", lambda: "second") == kept("key", lambda: "third") == "second"


def test_other_software_makes_its_own_entry(monkeypatch):
    assert is_kept("key")
    monkeypatch.setattr(keeping, "_SOFTWARE", ("edited", *keeping._SOFTWARE[1:]))
    assert kept("key", lambda: "new") == "new"


def test_off_keeps_nothing(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXEPI_CACHE", "off")
    assert not is_kept("key")
    assert not list(tmp_path.iterdir())


def test_by_default_it_is_the_folder_of_the_command(monkeypatch, tmp_path):
    monkeypatch.delenv("JAXEPI_CACHE")
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    assert cache.private_folder() == tmp_path / "jax"
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket")
    assert cache.private_folder() == tmp_path / "jaxepi"


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_what_others_can_write_to_is_not_used(mode, folder):
    assert is_kept("key")
    (entry,) = folder.iterdir()
    entry.chmod(mode)
    assert kept("key", lambda: "second") == kept("key", lambda: "third") == "second"
    folder.chmod(mode)
    assert kept("key", lambda: "fourth") == "fourth"
    assert not is_kept("new")


@posix
def test_nor_is_another_users_folder(monkeypatch):
    assert is_kept("key")
    monkeypatch.setattr(os, "getuid", lambda uid=os.getuid(): uid + 1)  # noqa: B008
    assert kept("key", lambda: "second") == "second"


def test_a_folder_that_cannot_be_made_or_written_does_no_harm(folder, monkeypatch):
    folder.touch()
    assert not is_kept("key")
    folder.unlink()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert not is_kept("key")
    assert not list(folder.iterdir())


def test_it_stays_within_its_size_and_keeps_what_was_last_used(folder, monkeypatch):
    monkeypatch.setattr(cache, "trim", functools.partial(cache.trim, most=2500))
    folder.mkdir(0o700)
    (folder / "notes").write_bytes(bytes(9000))
    for key in "abaca":
        for entry in folder.iterdir():
            os.utime(entry, (entry.stat().st_mtime - 10,) * 2)
        kept(key, lambda: bytes(1000))
    assert [kept(x, lambda: b"") != b"" for x in "acb"] == [True, True, False]
    assert (folder / "notes").exists()


def test_many_can_write_one_entry_at_once(folder):
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        found = pool.map(lambda i: kept(i // 8, lambda: bytes(10**5)), range(64))
        assert set(found) == {bytes(10**5)}
    assert len(list(folder.iterdir())) == 8


STUDY = """
import sys
import jax, jaxepi as je
from jaxepi._native import tape
from jaxepi._native.cpu import machine
jax.config.update("jax_enable_x64", True)
if sys.argv[1:]:
    tape.Tape.__init__ = machine.Objects.of = None
kinds = {"steady": je.Partnership(degree=0.5, duration=3)}
population = je.Population({"low": 0.8, "high": 0.2}, kinds, mu=0.03)
model = je.PairSystem(population, je.SIR(2.0, 0.1))
stiff = je.PSystem(je.Network(1, 1e6, 1e5, 0.025), je.SI(0.1))
print(je.solve(stiff, [0, 50]).prevalence.tolist())
outputs = ["r0", "endemic_prevalence", "prevalence"]
found = je.sweep(model, {"beta": [1.0, 3.0]}, outputs, ts=[0, 9], gradients=["gamma"])
print(found.attrs["backend"], {k: x.values.tolist() for k, x in found.items()})
"""


@pytest.mark.release
def test_a_later_process_neither_traces_nor_compiles():
    def start(*arguments):
        command = [sys.executable, "-c", STUDY, *arguments]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    together = [x.communicate()[0] for x in [start(), start()]]
    assert "native" in together[0] and "nan" not in together[0]
    assert start("again").communicate()[0] == together[0] == together[1]
