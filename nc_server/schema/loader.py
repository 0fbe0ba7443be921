"""Finds modules, and keeps their compiled form on disk, because pyang takes seconds."""

import contextlib
import gc
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

from nc_server.schema.nodes import Schema

_HERE = Path(__file__).resolve().parent
_KEPT_FILES = 32

_Features = tuple[tuple[str, tuple[str, ...]], ...]


def load_schema(
    modules: Iterable[str],
    features: Mapping[str, Iterable[str]] | None = None,
    search: Iterable[Path] = (),
) -> Schema:
    """Return the schema that implements these modules, with only these features enabled.

    Modules are looked for in ``search``, among our own, and among those that pyang ships.
    Raises `SchemaError`.
    """
    enabled = tuple(sorted((name, tuple(sorted(on))) for name, on in (features or {}).items()))
    return _load(tuple(sorted(set(modules))), enabled, (*search, *module_folders()))


@cache
def module_folders() -> tuple[Path, ...]:
    """Return the folders of our own modules and of the IETF and IANA modules."""
    packaged = _HERE.parent / "yang"
    own = packaged if packaged.is_dir() else _HERE.parents[1] / "yang"
    shipped = Path(sys.prefix, "share", "yang", "modules")
    if not shipped.is_dir():  # pyang was installed elsewhere, as with "pip install --user".
        found = next(f for f in metadata.files("pyang") or () if f.name == "ietf-netconf.yang")
        shipped = Path(found.locate()).resolve().parents[1]
    return own, shipped / "ietf", shipped / "iana"


@cache
def _load(names: tuple[str, ...], features: _Features, folders: tuple[Path, ...]) -> Schema:
    file = _cache_file(repr((names, features, sys.version)), folders)
    schema = _read(file) if file else None
    if schema is None:
        # Imported here, so that a start from the cache does not pay for importing pyang.
        from nc_server.schema.sources import compile_files

        schema = compile_files(names, dict(features), folders)
        gc.collect()  # pyang leaves tens of megabytes in cycles.
        if file:
            with contextlib.suppress(OSError):
                _write(file, schema)
    return schema


def _cache_file(request: str, folders: tuple[Path, ...]) -> Path | None:
    """Name a file after all that goes into the schema, in a folder that only we can write."""
    digest = hashlib.sha256(request.encode())
    try:
        for source in (*_HERE.glob("*.py"), *(f for d in folders for f in d.glob("*.yang"))):
            digest.update(bytes(source) + source.read_bytes())
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nc_server")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = status.st_uid == os.geteuid() and not status.st_mode & 0o022
    return folder / f"{digest.hexdigest()}.schema" if private else None


def _read(file: Path) -> Schema | None:
    try:
        with file.open("rb") as stream:
            if os.fstat(stream.fileno()).st_uid != os.geteuid():
                return None
            checksum, content = stream.read(32), stream.read()
    except OSError:
        return None
    if hashlib.sha256(content).digest() != checksum:
        return None
    schema: Schema = pickle.loads(content)
    return schema


def _write(file: Path, schema: Schema) -> None:
    content = pickle.dumps(schema)
    with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as temporary:
        temporary.write(hashlib.sha256(content).digest() + content)
    Path(temporary.name).replace(file)
    for stale in sorted(file.parent.iterdir(), key=lambda f: f.stat().st_mtime)[:-_KEPT_FILES]:
        stale.unlink()
