"""A hash of the package's source, which names what is cached."""

import hashlib
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numba


def _sources(folder: Any) -> Iterator[bytes]:
    """Yield the name and bytes of each Python file under a folder, in a fixed order."""
    # Through the import system, so that a zip file is read like a folder.
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            if entry.name != "__pycache__":
                yield from _sources(entry)
        elif entry.name.endswith((".py", ".pyc")):
            yield entry.name.encode() + entry.read_bytes()


def _fingerprint() -> str | None:
    """Return a hash of the source and of Numba's version.

    Return None if the source cannot be read, as in a frozen program.
    """
    try:
        sources = b"".join(_sources(resources.files(__name__.partition(".")[0])))
    except OSError:
        return None
    digest = hashlib.sha256(numba.__version__.encode() + sources)
    return digest.hexdigest()[:12] if sources else None


# Taken at import: later, the files may be those of an upgrade.
FINGERPRINT = _fingerprint()
