"""Writing files whole."""

import os
import stat

from jaxepi._host.files import atomic, atomic_folder


def test_files_are_staged_in_folders_of_the_usual_mode(tmp_path):
    """On Windows, a file keeps the permissions of the folder in which it was made."""
    before = os.umask(0o022)
    try:
        with atomic(tmp_path / "a") as file, atomic_folder(tmp_path, ()) as staging:
            file.write_text("a")
            folders = file.parent, staging, staging.parent
            assert all(x.stat().st_mode & stat.S_IROTH for x in folders)
    finally:
        os.umask(before)
