"""The generated code: every width, both ways of running, and other CPUs."""

import math
import platform

import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
from taping import flat, routine

from jaxepi._native import ir
from jaxepi._native.cpu import interpreter, machine, routines
from jaxepi._native.cpu.lanes import write_stepper
from jaxepi._native.methods import Explicit, Implicit

ROWS = np.random.default_rng(0).uniform(0.1, 1, (11, 24))


def long(x):
    """More operations than one piece holds."""
    table = jnp.outer(x, jnp.exp(-x))
    return (
        jnp.where(x > 0.5, table @ x, x / (table.T @ jnp.sqrt(x))),
        x[0],
        2.0 + 0 * x[1],
    )


def test_every_width_gives_the_same_bits_interpreted_and_compiled():
    found = []
    for width in (2, 4, 8):
        one = routine(long, ROWS[0], width=width)
        assert len(routines.written(one.graph, width)[0]) > 2
        found.append(one.map(ROWS))
        one.code(math.inf)
        found.append(one.map(ROWS))
    np.testing.assert_allclose(found[0], [flat(long(x)) for x in ROWS], 1e-13)
    for other in found[1:]:
        np.testing.assert_array_equal(other, found[0])


def test_code_is_emitted_for_aarch64():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    for function in (
        routines.written(routine(long, ROWS[0]).graph, 2)[0][0],
        interpreter.write_interpreter(2),
        *(write_stepper(method, 2) for method in (Explicit, Implicit)),
    ):
        parsed = llvm.parse_assembly(str(function))
        parsed.verify()
        assembly = target.create_target_machine(opt=1).emit_assembly(parsed)
        assert "fmla" in assembly and ".2d" in assembly


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="x86 alone")
def test_subnormal_numbers_are_flushed_only_within_a_call():
    x = np.array([[1e-160]])
    assert routine(jnp.square, x[0]).map(x) == 0 < x * x


@pytest.mark.parametrize(
    "array",
    [
        machine.vectors(2, 4),
        machine.vectors(4, 4).ravel()[1:],
        machine.vectors(6, 4)[::2],
        machine.vectors(3, 4).view(np.int64),
    ],
    ids=["short", "misaligned", "strided", "integers"],
)
def test_an_unsuitable_array_never_reaches_the_code(array):
    f = ir.LlvmFunction("fill", 4, out=[ir.VECTOR])
    f.parameters["out"][2] = 7.0
    code, good = machine.Compiled(machine.Objects.of([f])), machine.vectors(3, 4)
    code.bind(out=(good, 3))()
    assert good.sum() == 28
    with pytest.raises(TypeError, match="array out"):
        code.bind(out=(array, 3))
