"""Mesh input and output, with a check or a correction where trimesh would misread silently.

trimesh reads PLY, glTF, 3MF and COLLADA, and writes GLB. The simpler formats go through NumPy:
trimesh's PLY is always float32, and importing it would slow down every command that uses a mesh.
"""

import io
import json
import re
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate, compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.text import format_shareable_path
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array, validate_path
from shadeflow.io.atomic import write_buffers
from shadeflow.io.encodings import srgb_to_linear
from shadeflow.mesh.mesh import MAX_FACES, POINT_CLOUD_HINT, Mesh, convert_to_mesh, validate_mesh
from shadeflow.mesh.polygons import triangulate_polygons

SUFFIXES = ".obj .ply .stl .off .glb .gltf .3mf .dae .zae .3dxml .xaml .step .stp"
# Float32 rounding errors, relative to the mesh's extent. Above the first, PLY uses float64 and GLB
# a translation. Above the second, writing fails.
FLOAT32_TOLERANCE, MAX_ROUNDING_ERROR = 1e-6, 1e-5
# trimesh loads a whole file before its faces can be counted. In XML, a face takes about 100 bytes.
MAX_UNPACKED_BYTES = 100 * MAX_FACES
MAX_ASSEMBLY_NODES = 50_000


def read_mesh(path: Path | str) -> Mesh:
    """Read the triangles of a mesh file, unrepaired and in the file's order.

    Polygons are triangulated, and the parts of a scene are transformed and concatenated.

    Args:
        path: An OBJ, PLY, STL, OFF, glTF, 3MF or COLLADA file. Its suffix gives its format.

    Returns:
        A mesh with `vertices` (V, 3) in the file's unit, zero-based `faces` (F, 3), and `notes`,
        which warn of recoverable errors in the file. An unreferenced vertex may be NaN.
        Its `to_trimesh()` returns a `trimesh.Trimesh`.

    Raises:
        InputError: If the file is corrupt, truncated, compressed or a point cloud, if a face has a
            NaN corner, or if there are over 20 million faces.

    Examples:
        >>> import pathlib, tempfile
        >>> import shadeflow as sf
        >>> with tempfile.TemporaryDirectory() as directory:
        ...     path = pathlib.Path(directory, "square.obj")
        ...     _ = path.write_text("v 0 0 0\\nv 1 0 0\\nv 1 1 0\\nv 0 1 0\\nf 1 2 3 4\\n")
        ...     sf.read_mesh(path).faces.tolist()
        [[0, 1, 2], [0, 2, 3]]
    """
    path = validate_path("path", path)
    if not path.is_file():
        raise InputError(f"{path} does not exist or is not a file. Check the path.")
    if path.suffix.lower() not in SUFFIXES.split():
        raise InputError(f"{path} has an unsupported suffix. Use one of {SUFFIXES}")
    try:
        with np.errstate(all="ignore"):
            mesh = decode_mesh(path)
    except ImportError as error:
        raise InputError(f"{path} needs a package that is not installed: {error}") from error
    except Exception as error:  # Each of trimesh's parsers raises different exceptions.
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        message = f"{path} cannot be read: {cause}. Export it again as triangles."
        raise InputError(message) from error
    return replace(mesh, notes=tuple(f"{format_shareable_path(path)} {n}" for n in mesh.notes))


def write_mesh(path: Path | str, mesh: Any, colours: ArrayLike | None = None) -> None:
    """Write a mesh as GLB, for the web; as STL, for a slicer; or as PLY, for MeshLab.

    GLB and PLY preserve the vertex order and colors, and coordinates far from the origin.

    Args:
        path: The file, ending in `.glb`, `.stl` or `.ply`. It is replaced atomically.
        mesh: An object with `vertices` (V, 3) and `faces` (F, 3), such as a `trimesh.Trimesh`, or
            that pair. Slicers assume the unit mm, and GLB readers m.
        colours: The sRGB color (V, 3) of each vertex, as integers up to 255 or floats up to 1.
            By default, a `Trimesh` keeps its colors, and in a GLB also its texture.

    Raises:
        InputError: If the suffix or the mesh is invalid, or the format would distort the mesh.

    Examples:
        >>> import tempfile
        >>> import shadeflow as sf
        >>> with tempfile.TemporaryDirectory() as directory:
        ...     sf.write_mesh(f"{directory}/tile.stl", sf.make_solid([[0]]))
        ...     len(sf.read_mesh(f"{directory}/tile.stl").faces)
        12
    """
    visual = getattr(mesh, "visual", None)  # a Trimesh's colors or texture
    path, mesh = validate_path("path", path), convert_to_mesh(mesh)
    colors = None if colours is None else _validate_colors(colours, len(mesh.vertices))
    match path.suffix.lower():
        case ".stl":
            _write_stl(path, mesh)
        case ".glb":
            _write_glb(path, mesh, colors, visual)
        case ".ply":
            if colors is None and visual is not None and visual.kind in ("vertex", "face"):
                colors = visual.vertex_colors[:, :3]
            write_ply(path, mesh.vertices, mesh.faces, colors)
        case _:
            raise InputError(f"{path} cannot be written: its suffix must be .glb, .stl or .ply")


def write_ply(
    path: Path,
    vertices: Array,
    faces: Array,
    colors: Array | None = None,
    *,
    normals: Array | None = None,
    properties: Mapping[str, Array] | None = None,
) -> None:
    """Write a binary PLY. `colors` (V, 3) are uint8 or floats up to 1; each property is (V,)."""
    is_exact = _compute_rounding_error(vertices, faces) <= FLOAT32_TOLERANCE
    columns = dict(zip("xyz", vertices.T.astype("<f4" if is_exact else "<f8"), strict=True))
    if normals is not None:
        columns |= zip(("nx", "ny", "nz"), normals.T.astype("<f4"), strict=True)
    if colors is not None:
        levels = np.round(255 * colors.clip(0, 1)) if colors.dtype.kind == "f" else colors
        columns |= zip(("red", "green", "blue"), levels.T.astype("u1"), strict=True)
    columns |= {name: column.astype("<f4") for name, column in (properties or {}).items()}
    type_names = {1: "uchar", 4: "float", 8: "double"}
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(vertices)}\n"
    header += "".join(f"property {type_names[c.itemsize]} {name}\n" for name, c in columns.items())
    header += f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    triangles = np.empty(len(faces), [("size", "u1"), ("corners", "<i4", 3)])
    triangles["size"], triangles["corners"] = 3, faces
    write_buffers(path, header.encode(), np.rec.fromarrays(list(columns.values())), triangles)


def _write_stl(path: Path, mesh: Mesh) -> None:
    _validate_float32(path, mesh)
    facets = np.zeros(len(mesh.faces), [("normal", "<f4", 3), ("xyz", "<f4", (3, 3)), ("", "u2")])
    facets["xyz"] = mesh.vertices.astype("<f4")[mesh.faces]
    a, b, c = facets["xyz"].swapaxes(0, 1)
    normals = np.cross(b - a, c - a)
    facets["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    write_buffers(path, b"shadeflow".ljust(80), len(facets).to_bytes(4, "little"), facets)


def _write_glb(path: Path, mesh: Mesh, colors: Array | None, visual: Any) -> None:
    """glTF has float32 positions, float64 node transforms, linear vertex colors and no NaN."""
    from trimesh import Scene  # slow to import

    transform = np.eye(4)
    if _compute_rounding_error(mesh.vertices, mesh.faces) > FLOAT32_TOLERANCE:
        transform[:3, 3] = mesh.vertices[mesh.faces[0, 0]]
    mesh = Mesh(np.nan_to_num(mesh.vertices - transform[:3, 3], posinf=0, neginf=0), mesh.faces)
    _validate_float32(path, mesh)
    geometry: Any = mesh.to_trimesh()
    if colors is not None:
        geometry.visual.vertex_colors = np.rint(255 * srgb_to_linear(colors)).astype(np.uint8)
    elif visual is not None:
        geometry.visual = visual.copy()
    scene = Scene()
    scene.add_geometry(geometry, transform=transform)
    write_buffers(path, scene.export(file_type="glb"))


def _compute_rounding_error(vertices: Array, faces: Array) -> float:
    """Return the largest float32 rounding error of a referenced vertex, relative to the extent."""
    if vertices.dtype == np.float32:
        return 0
    points = vertices[np.flatnonzero(np.bincount(faces.ravel()))]
    with np.errstate(all="ignore"):
        error = np.abs(points - points.astype(np.float32)).max()
        return float(error and error / np.ptp(points, axis=0).max())


def _validate_float32(path: Path, mesh: Mesh) -> None:
    if (error := _compute_rounding_error(mesh.vertices, mesh.faces)) > MAX_ROUNDING_ERROR:
        raise InputError(
            f"{path} cannot be written: its float32 coordinates would move vertices by {error:.2g}"
            " of the mesh's extent. Translate the mesh to the origin, or write a .ply file."
        )


def _validate_colors(colors: ArrayLike, vertex_count: int) -> Array:
    """Return `colors` as RGB floats (V, 3) from 0 to 1, allowing for rounding errors."""
    rgb = validate_array("colours", colors) / (255 if np.asarray(colors).dtype.kind in "iu" else 1)
    if rgb.shape not in ((vertex_count, 3), (vertex_count, 4)) or np.abs(rgb - 0.5).max() > 0.501:
        raise InputError(f"colours must be ({vertex_count}, 3) integers in 0–255 or floats in 0–1")
    return rgb[:, :3].clip(0, 1)


def decode_mesh(path: Path) -> Mesh:
    """Return the mesh in `path`. Malformed content may raise any exception."""
    data, file_type = path.read_bytes(), path.suffix.lower()[1:]
    decoders = {"obj": _decode_obj, "off": _decode_off, "ply": _decode_ply, "stl": _decode_stl}
    if data.startswith(b"version https://git-lfs"):
        raise ValueError("it is a Git LFS pointer, so run `git lfs pull`")
    if file_type in decoders:
        return decoders[file_type](data)
    if file_type in ("glb", "gltf"):
        length = int.from_bytes(data[12:16], "little")
        _validate_gltf(json.loads(data[20 : 20 + length] if file_type == "glb" else data))
    elif zipfile.is_zipfile(path):
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    return _flatten_scene(_load_scene(path, data, file_type))


def _load_scene(path: Path, data: bytes, file_type: str) -> Any:
    from unittest.mock import patch

    from trimesh import graph, load_scene, resolvers

    paths: list[Any] = []
    find_paths = graph.multigraph_paths

    def list_assembly_paths(G: Any, source: str) -> list[Any]:
        """trimesh's default `cutoff` drops the nested components of a 3MF assembly."""
        paths.extend(find_paths(G, source, cutoff=MAX_ASSEMBLY_NODES + len(G)))
        if sum(map(len, paths)) >= MAX_ASSEMBLY_NODES:
            raise ValueError(f"its assembly expands to over {MAX_ASSEMBLY_NODES:,} nodes")
        return paths

    resolver = resolvers.FilePathResolver(str(path)) if file_type == "gltf" else None
    options: dict[str, Any] = {"process": False, "skip_materials": True, "ignore_broken": False}
    with patch.object(graph, "multigraph_paths", list_assembly_paths):
        scene = load_scene(io.BytesIO(data), file_type, resolver, **options)
    if len(scene.graph.nodes_geometry) < len(paths):
        raise ValueError("its assembly references an undefined object")
    return scene


def _flatten_scene(scene: Any) -> Mesh:
    """Concatenate the transformed instances, in a reproducible order."""
    order = {name: index for index, name in enumerate(scene.geometry)}
    nodes = [scene.graph[node] for node in scene.graph.nodes_geometry]
    nodes.sort(key=lambda node: (order[node[1]], node[0].tolist()))
    instances = [(scene.geometry[name], matrix) for matrix, name in nodes]
    instances = [(part, matrix) for part, matrix in instances if len(getattr(part, "faces", ()))]
    _validate_face_count(sum(len(part.faces) for part, _ in instances))
    vertices, faces, offset = [], [], 0
    for part, matrix in instances:
        mesh = validate_mesh(part.vertices, part.faces)
        vertices.append(mesh.vertices @ matrix[:3, :3].T + matrix[:3, 3])
        faces.append(offset + (mesh.faces[:, ::-1] if np.linalg.det(matrix) < 0 else mesh.faces))
        offset += len(mesh.vertices)
    return validate_mesh(np.vstack(vertices), np.vstack(faces))


def _validate_face_count(face_count: int) -> None:
    if not face_count:
        raise ValueError(f"it has no faces. Is it a point cloud? {POINT_CLOUD_HINT[:-1]}")
    if face_count > MAX_FACES:
        raise ValueError(f"it has {face_count:,} faces; the limit is {MAX_FACES:,}")


def _build_mesh(vertices: Array, polygons: Any) -> Mesh:
    if getattr(polygons, "shape", ())[1:] != (3,):
        if min(map(len, polygons)) < 3:
            raise ValueError("a face has fewer than 3 corners, so it may be truncated")
        polygons = triangulate_polygons(vertices, polygons)
    return validate_mesh(vertices, polygons)


def _split_lines(data: bytes) -> list[str]:
    """Return the lines of a text file without comments, blank lines and indentation."""
    text = data.decode(json.detect_encoding(data), "replace").lstrip("\ufeff").replace("\t", " ")
    text = re.sub(r"1\.#(IND|QNAN|INF)\d*", "nan", text)  # as MSVC prints them
    text = re.sub(r"#[^\r\n]*", "", re.sub(r"\\\r?\n(?= *[-+.\d])", " ", text))
    return list(filter(None, map(str.strip, text.splitlines())))


def _decode_obj(data: bytes) -> Mesh:
    lines = _split_lines(data)
    text = re.sub(r"/\S*", "", "\n".join(line for line in lines if line.startswith("f ")))
    rows, vertex_rows = text.splitlines(), [line for line in lines if line.startswith("v ")]
    _validate_face_count(len(rows))
    if not vertex_rows:
        raise ValueError("it has faces but no vertices")
    if re.search(r"^f(?!( +[1-9]\d*){3}$)", text, re.MULTILINE):
        # A negative index is relative to the number of vertices that precede its face.
        counts = accumulate(line.startswith("v ") for line in lines)
        offsets = compress(counts, (line.startswith("f ") for line in lines))
        polygons: Any = [
            [index + offset if index < 0 else index - 1 for index in map(int, row.split()[1:])]
            for row, offset in zip(rows, offsets, strict=True)
        ]
    else:
        polygons = np.loadtxt(rows, int, usecols=(1, 2, 3), ndmin=2) - 1
    mesh = _build_mesh(np.loadtxt(vertex_rows, usecols=(1, 2, 3), ndmin=2), polygons)
    if data.rpartition(b"\n")[2].startswith(b"f "):
        # OBJ declares no counts. A truncated index makes the last edge an outlier.
        lengths = np.linalg.norm(np.subtract(*mesh.vertices[mesh.faces.T[1:]]), axis=1)
        is_outlier = len(lengths) >= 100 and lengths[-1] > 2 * lengths[:-1].max()
        if is_outlier or len(np.unique(mesh.faces)) < 0.8 * len(mesh.vertices):
            return replace(mesh, notes=("has no final newline and may be truncated.",))
    return mesh


def _decode_off(data: bytes) -> Mesh:
    keyword, _, text = "\n".join(_split_lines(data)).partition("OFF")
    if not re.fullmatch("[STCN]*", keyword) or text.startswith(" BINARY"):
        raise ValueError("only 3-D ASCII OFF is supported")
    header, *rows = text.strip().splitlines()
    vertex_count, face_count = map(int, header.split()[:2])
    _validate_row_count(len(rows), vertex_count + face_count)
    _validate_face_count(face_count)
    vertices, rows = np.loadtxt(rows[:vertex_count], usecols=(0, 1, 2)), rows[vertex_count:]
    if all(row.startswith("3 ") for row in rows):
        return _build_mesh(vertices, np.loadtxt(rows, int, usecols=(1, 2, 3), ndmin=2))
    polygons = [[int(row[i + 1]) for i in range(int(row[0]))] for row in map(str.split, rows)]
    return _build_mesh(vertices, polygons)


def _decode_ply(data: bytes) -> Mesh:
    from trimesh.exchange.ply import load_ply

    if b"format binary" not in data.partition(b"end_header")[0]:
        header, _, body = "\n".join(_split_lines(data)).partition("end_header")
        counts = re.findall(r"^element +\S+ +(\d+)", header, re.MULTILINE)
        _validate_row_count(body.count("\n"), sum(map(int, counts)))
        # trimesh would round the decimal text to the declared float32.
        header = re.sub(r"property +float(32)? ", "property double ", header)
        data = f"{header}end_header{body}".encode()
    content = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
    _validate_face_count(0 if content.get("faces") is None else len(content["faces"]))
    # trimesh's `faces` are fans, which are wrong for a concave polygon.
    element = content["metadata"]["_ply_raw"]["face"]
    polygons = element["data"][next(key for key in element["properties"] if "vertex_ind" in key)]
    if polygons.dtype.names and np.ptp(polygons["f0"]):  # In binary, trimesh assumes one size.
        raise ValueError("binary PLY with polygons of mixed sizes is not supported")
    vertices = np.asarray(content["vertices"], float)
    return _build_mesh(vertices, polygons["f1"] if polygons.dtype.names else polygons)


def _validate_row_count(row_count: int, declared: int) -> None:
    if row_count != declared:
        raise ValueError(f"it has {row_count:,} of {declared:,} declared rows and may be truncated")


def _decode_stl(data: bytes) -> Mesh:
    """Correct the count of a binary file, which writers that cannot seek leave wrong."""
    text = data[:1024].decode(json.detect_encoding(data), "replace").lower()
    if "\0" not in text and "solid" in text:
        text = "\n".join(_split_lines(data)).lower().replace("end solid", "endsolid")
        if text.rfind("endsolid") <= text.rfind("vertex"):
            raise ValueError("it is truncated before endsolid")
        rows = re.findall(r"vertex (.*)", re.sub(r"solid.*", "", text))  # A name may be any text.
        _validate_face_count(len(rows) // 3)
        return validate_mesh(np.loadtxt(rows), np.arange(len(rows)).reshape(-1, 3))
    declared, (count, remainder) = int.from_bytes(data[80:84], "little"), divmod(len(data) - 84, 50)
    if declared > count and (remainder or (declared <= MAX_FACES and declared != 3 * count)):
        raise ValueError(f"it is truncated: it has {max(count, 0):,} of {declared:,} triangles")
    if 0 < declared <= count and (remainder or not data[84 + 50 * declared :].strip(b"\0")):
        count = declared  # The surplus is padding.
    _validate_face_count(count)
    corners = np.frombuffer(data, "(3,)<f4, (9,)<f4, <u2", count, offset=84)["f1"].reshape(-1, 3)
    notes = (f"declares {declared:,} triangles, but {count:,} were read.",) * (declared != count)
    return replace(validate_mesh(corners, np.arange(3 * count).reshape(-1, 3)), notes=notes)


def _validate_gltf(header: dict[str, Any]) -> None:
    """Reject what trimesh would ignore, or would replace with a zero array of any size."""
    accessors, meshes = header.get("accessors", []), header.get("meshes", [])
    if (count := max((accessor["count"] for accessor in accessors), default=0)) > 3 * MAX_FACES:
        raise ValueError(f"an accessor has {count:,} elements; the limit is {3 * MAX_FACES:,}")
    positions = [accessors[p["attributes"]["POSITION"]] for m in meshes for p in m["primitives"]]
    if (
        any("sparse" in accessor or "bufferView" not in accessor for accessor in positions)
        or any(any(item.get("weights", ())) for item in (*meshes, *header.get("nodes", ())))
        or any("compression" in name for name in header.get("extensionsRequired", ()))
    ):
        raise ValueError("compressed, sparse and morphed positions are not supported")
