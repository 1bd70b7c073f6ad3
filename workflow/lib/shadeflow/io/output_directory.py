"""The output directory of a command, in which only that command's own files are replaced.

A hidden manifest lists the SHA-256 of each file that each command wrote there. A file that is not
listed, or whose content has changed since, belongs to the user.
"""

import json
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from shadeflow.core.errors import InputError
from shadeflow.core.hashing import hash_file
from shadeflow.io.atomic import atomic_directory

MANIFEST_NAME = ".shadeflow-outputs.json"

# Command name -> file name -> SHA-256.
type Manifest = dict[str, dict[str, str]]


@dataclass(frozen=True)
class OutputDirectory:
    """Where `command` writes. With `force`, it may replace `inputs` and files it did not write."""

    path: Path
    command: str
    inputs: Collection[Path] = ()
    force: bool = False

    def validate(self, file_names: Iterable[str]) -> None:
        """Raise `InputError` unless each of `file_names` may be written. Call it before solving."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Set `output_directory` to a directory.")
        manifest = self._read_manifest()
        for path in (self.path / name for name in file_names):
            if path.is_dir():
                raise InputError(f"{path} is a directory. Move it, or change `output_directory`.")
            if self.force or not os.path.lexists(path):
                continue
            if conflict := self._find_conflict(path, manifest):
                raise InputError(
                    f"{path} {conflict}, and would be overwritten. Change `output_directory`, or"
                    " pass `force=True` to overwrite it."
                )

    @contextmanager
    def stage(self) -> Iterator[Path]:
        """Yield a staging directory, whose files then replace all previous outputs of `command`."""
        self.validate(())
        obsolete_names: list[str] = []
        with atomic_directory(self.path, obsolete_names) as staging:
            yield staging
            hashes = {path.name: hash_file(path) for path in sorted(staging.iterdir())}
            self.validate(hashes)
            manifest = self._read_manifest()
            obsolete_names += [
                name
                for name in manifest.get(self.command, {}).keys() & os.listdir(self.path)  # noqa: PTH208
                if name not in hashes and not self._find_conflict(self.path / name, manifest)
            ]
            remaining = {
                command: {name: files[name] for name in files if name not in hashes}
                for command, files in manifest.items()
            }
            content = json.dumps(remaining | {self.command: hashes}, indent=2)
            (staging / MANIFEST_NAME).write_text(content + "\n")

    def _find_conflict(self, path: Path, manifest: Manifest) -> str | None:
        """Return why the existing file `path` must be kept, or None if it may be replaced."""
        if path.exists() and any(file.exists() and path.samefile(file) for file in self.inputs):
            return "is an input"
        writer = next((command for command, files in manifest.items() if path.name in files), None)
        if writer is None:
            return "is not a recorded output of shadeflow"
        if writer != self.command:
            return f"is an output of `shadeflow {writer}`"
        if manifest[writer][path.name] != hash_file(path):
            return "was modified after shadeflow wrote it"
        return None

    def _read_manifest(self) -> Manifest:
        """Return the manifest. A missing or corrupt one is empty, which protects every file."""
        try:
            content = json.loads((self.path / MANIFEST_NAME).read_bytes())
            return {command: dict(files) for command, files in content.items()}
        except OSError, ValueError, TypeError, AttributeError:
            return {}
