"""Several images in one call: each gets a directory, and a failure does not stop the rest."""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import chain, count
from pathlib import Path

from shadeflow.cli.messages import insert_flags_in_errors
from shadeflow.core.errors import InputError, exit_on_bad_input
from shadeflow.io.image_files import normalize_name


def assign_directories(images: Sequence[Path], output_directory: Path) -> dict[Path, Path]:
    """Return each image's directory: `output_directory` for one image, else a subdirectory.

    Images with the same stem are distinguished by parent directory, then suffix, then a number.
    """
    if len(images) == 1:
        return {images[0]: output_directory}
    distinct_images = list({image.absolute(): image for image in images}.values())
    candidates = [_list_candidate_names(image) for image in distinct_images]
    counts = Counter(chain.from_iterable({*map(normalize_name, names)} for names in candidates))
    directories = {}
    for image, names in zip(distinct_images, candidates, strict=True):
        unique = (name for name in names if counts[normalize_name(name)] == 1)
        numbered = (f"{names[0]}-{number}" for number in count(1))
        name = next(chain(unique, (name for name in numbered if not counts[normalize_name(name)])))
        counts[normalize_name(name)] += 1
        directories[image] = output_directory / name
    return directories


def _list_candidate_names(image: Path) -> list[str]:
    # Windows strips trailing dots and spaces from a name, and ".." would escape the directory.
    # `Path.stem` keeps the suffix of a name such as "...jpg".
    stem, _, suffix = image.name.rpartition(".") if "." in image.name else (image.name, "", "")
    stem, suffix = stem.rstrip(". ") or "image", suffix.rstrip(" ")
    return [stem, f"{image.absolute().parent.name.lstrip('.')}-{stem}", f"{stem}-{suffix}"]


def process_images(process: Callable[[Path], None], images: Collection[Path]) -> None:
    """Call `process` on each image, and then exit with 2 if any call failed."""
    failed = []
    for number, image in enumerate(images, 1):
        print(f"[{number}/{len(images)}] {image}", file=sys.stderr, flush=True)
        try:
            with exit_on_bad_input(), insert_flags_in_errors():
                try:
                    process(image)
                except MemoryError:
                    raise InputError(f"{image} does not fit in memory. Scale it down.") from None
        except SystemExit:
            failed.append(str(image))
    if failed:
        print(f"{len(failed)} of {len(images)} images failed: {', '.join(failed)}", file=sys.stderr)
        raise SystemExit(2)
