"""Recognize image files and their roles by name and signature. The Snakefile imports this."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

HEIC_SUFFIXES = (".heic", ".heif", ".hif")
RAW_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".iiq", ".kdc", ".mef"),
    *(".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf"),
    *(".srw", ".x3f"),
)
IMAGE_SUFFIXES = (
    *(".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".jfi", ".jif", ".pjpeg", ".pjp", ".mpo"),
    *(".tif", ".tiff", ".btf", ".tf8", ".webp", ".avif", ".avifs", ".bmp", ".dib", ".gif", ".exr"),
    *(".pbm", ".pgm", ".ppm", ".pnm", ".pfm", ".npy", ".npz", ".tga", ".dds"),
    *HEIC_SUFFIXES,
    *RAW_SUFFIXES,
)
UNSUPPORTED_SUFFIXES = (".hdr", ".ico", ".j2k", ".jp2", ".jxl", ".pam", ".psd", ".qoi", ".xcf")

_TGA_FOOTER = b"TRUEVISION-XFILE.\0"
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "RAW": rb"IIR[OS]|MMOR|IIU\0|FUJIFILM|....ftypcrx |II\*\0....CR",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "EXR": rb"v/1\x01",
    "PNM": rb"P[1-6fF]\s+[\d#]",
    "AVIF": rb"....ftyp(....)*?avi[fs]",
    "HEIC": rb"....ftyp(....)*?(hei[cxms]|hev[cx]|mif1)",
    "WEBP": rb"RIFF....WEBP",
    "GIF": rb"GIF8[79]a",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "DDS": rb"DDS \x7c",
    "NPY": rb"\x93NUMPY",
    "NPZ": rb"PK\x03\x04",
    "MAT": rb"MATLAB ",
}
_ROLES = {"mask": "mask", "masks": "mask", "normals": "normals"}
# These may also end a photograph's name, so they count only if the image they refer to exists.
_WEAK_ROLES = {"alpha": "mask", "matte": "mask", "silhouette": "mask", "normal": "normals"}
_GROUND_TRUTH = re.compile(r"(.*[-_. ])?(normals?|albedo|depth)([-_. ]?(gt|map))?")


def detect_format(path: Path) -> str | None:
    """Return a file's format name by its signature, or by its suffix for camera raw and TGA."""
    with path.open("rb") as file:
        head = file.read(64)
        file.seek(max(path.stat().st_size - len(_TGA_FOOTER), 0))
        has_tga_footer = file.read(len(_TGA_FOOTER)) == _TGA_FOOTER
    names = (name for name, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL))
    format_name, suffix = next(names, None), path.suffix.lower()
    if suffix in RAW_SUFFIXES and format_name in ("TIFF", None):
        return "RAW"
    return format_name or ("TGA" if has_tga_footer or suffix == ".tga" else None)


def has_image_signature(path: Path) -> bool:
    """Return whether `path` is a readable image file. Generic array containers do not count."""
    try:
        return path.is_file() and detect_format(path) not in (None, "NPZ", "MAT")
    except OSError:
        return False


def normalize_name(name: str) -> str:
    """Return a key for `name` that ignores case and Unicode composition."""
    return unicodedata.normalize("NFC", name).casefold()


def is_matlab_file(path: Path) -> bool:
    """Return whether `path` is a MAT file, which may hold a mask or normals but no photograph."""
    return path.suffix.lower() == ".mat"


def list_image_files(directory: Path) -> tuple[list[Path], list[Path]]:
    """Return the supported and the unsupported image files. A signature overrides the suffix."""
    supported, unsupported = [], []
    for path in sorted(directory.iterdir(), key=str):
        suffix = path.suffix.lower()
        if path.name.startswith(".") or path.is_dir():
            continue
        if suffix in IMAGE_SUFFIXES or is_matlab_file(path) or has_image_signature(path):
            supported.append(path)
        elif suffix in UNSUPPORTED_SUFFIXES:
            unsupported.append(path)
    return supported, unsupported


def parse_role(
    path: Path, file_names: Collection[str] = (), image_names: Collection[str] = ()
) -> tuple[str, str]:
    """Return the image that `path` belongs to and its role: "mask", "normals" or "" for neither.

    `file_names` are the normalized names in the directory; `image_names` also has their stems.
    """
    stem = normalize_name(path.stem)
    separator_index = max(map(stem.rfind, "-_. "))
    image_name, token = stem[: max(separator_index, 0)], stem[separator_index + 1 :]
    if token in _ROLES:
        return image_name, _ROLES[token]
    if token in _WEAK_ROLES and image_name in image_names:
        return image_name, _WEAK_ROLES[token]
    if (match := re.fullmatch(r"mask[-_. ](.+)", stem)) and match[1] in image_names:
        return match[1], "mask"
    return stem, "mask" if path.suffix.lower() == ".png" and stem in file_names else ""


def split_images_and_masks(sources: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Return the photographs of one object and its masks, among files and directories."""
    groups = (list_image_files(source)[0] if source.is_dir() else [source] for source in sources)
    roles = {path: parse_role(path)[1] for paths in groups for path in paths}
    images = [
        path
        for path, role in roles.items()
        if not (role or is_matlab_file(path) or _GROUND_TRUTH.fullmatch(normalize_name(path.stem)))
    ]
    return images, [path for path, role in roles.items() if role == "mask"]
