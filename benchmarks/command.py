"""`jaxepi sweep` with an empty compilation cache, and again with a full one."""

import os
import subprocess
import sys
import tempfile

import harness


def twice():
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}

        def run():
            command = [sys.executable, "-m", "jaxepi", "sweep"]
            subprocess.check_output(command, cwd=folder, env=settings)

        first, second = harness.seconds(run), harness.seconds(run)
    return [first, second, second / first]


if __name__ == "__main__":
    harness.describe_machine()
    header = ["First run, s", "Second run, s", "Ratio"]
    harness.table(header, [twice() for _ in range(3)])
