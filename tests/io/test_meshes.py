import json
import struct
import zipfile

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf
from shadeflow.io.meshes import read_mesh

SPHERE = trimesh.creation.icosphere(2)
EXPORTS = {
    "text.obj": SPHERE.export(file_type="obj").encode(),
    "text.off": SPHERE.export(file_type="off").encode(),
    "text.ply": SPHERE.export(file_type="ply", encoding="ascii"),
    "text.stl": SPHERE.export(file_type="stl_ascii").encode(),
    "binary.ply": SPHERE.export(file_type="ply"),
    "binary.stl": SPHERE.export(file_type="stl"),
    "solid.stl": b"solid" + SPHERE.export(file_type="stl")[5:],
    "binary.glb": SPHERE.export(file_type="glb"),
}
TEXT_VARIANTS = (
    lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.rstrip().encode(),
    lambda text: text.replace(" ", " \t").replace("\n", " \n\n").encode(),
)
TRIANGLE = b"v 0 0 0\nv 1 0 0\nv 0 1 0\n"
U_VERTICES = "0 0 0\n3 0 0\n3 3 0\n2 3 0\n2 1 0\n1 1 0\n1 3 0\n0 3 0\n"


def make_ply_header(encoding, vertex_count, face_count):
    return (
        f"ply\nformat {encoding} 1.0\nelement vertex {vertex_count}\n"
        + "".join(f"property float {axis}\n" for axis in "xyz")
        + f"element face {face_count}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()


def make_scene():
    scene = trimesh.Scene()
    scene.add_geometry(SPHERE.copy(), geom_name="sphere")
    mirrored = np.diag([-1, 1, 0.5, 1]) + 5 * np.eye(4, k=3)
    scene.graph.update("copy", matrix=mirrored, geometry="sphere")
    return scene


@pytest.fixture
def read_bytes(tmp_path):
    def write_and_read(name, data):
        (tmp_path / name).write_bytes(data)
        return read_mesh(tmp_path / name)

    return write_and_read


@pytest.mark.parametrize("name", EXPORTS)
def test_each_format_preserves_triangles(read_bytes, name):
    variants = [convert(EXPORTS[name].decode()) for convert in TEXT_VARIANTS if "text" in name]
    for data in (EXPORTS[name], *variants):
        mesh = read_bytes(name.upper(), data)
        assert_allclose(mesh.vertices[mesh.faces], SPHERE.triangles, atol=1e-6)
        assert (mesh.vertices.dtype, mesh.faces.dtype, mesh.notes) == (np.float64, np.int64, ())


@pytest.mark.parametrize("name", list(EXPORTS)[1:])
def test_truncated_file_is_refused(read_bytes, name):
    data = EXPORTS[name]
    for length in [*range(0, len(data) - 20, len(data) // 37), data.rfind(b"\n", 0, -20) + 1]:
        with pytest.raises(sf.InputError, match=name):
            read_bytes(name, data[:length])


def test_obj_with_truncated_index_warns(read_bytes):
    assert "truncated" in read_bytes("a.obj", EXPORTS["text.obj"] + b"f 160 161 1").notes[0]


def test_obj_keeps_vertex_order_across_materials_seams_and_relative_indices(read_bytes):
    source = (
        b"# caf\xe9\nmtllib absent.mtl\nv 0 0 0\nv 1 0 0 # comment\nv 1 1 \\\n 0\nv 0 1 0\n"
        b"vt 0 0\nvn 0 0 1\nusemtl wall\nf -4/1/1 -3/1/1 -2/1/1 -1/1/1\n"
        b"usemtl roof\nv .5 2e0 0\nl 1 2\nf 4//1 3//1 -1//1\n"
    )
    mesh = read_bytes("house.obj", source)
    assert_array_equal(mesh.vertices, [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 2, 0]])
    assert_array_equal(mesh.faces, [[0, 1, 2], [0, 2, 3], [3, 2, 4]])


def test_concave_polygon_has_its_area_in_every_format(read_bytes):
    body = f"{U_VERTICES}8 0 1 2 3 4 5 6 7\n".encode()
    binary_body = struct.pack("<24fB8i", *map(float, U_VERTICES.split()), 8, *range(8))
    obj_vertices = "".join(f"v {line}\n" for line in U_VERTICES.splitlines())
    for name, data in {
        "a.obj": f"{obj_vertices}f 1 2 3 4 5 6 7 8\n".encode(),
        "a.off": b"OFF\n8 1 0\n" + body,
        "a.ply": make_ply_header("ascii", 8, 1) + body,
        "b.ply": make_ply_header("binary_little_endian", 8, 1) + binary_body,
    }.items():
        assert read_bytes(name, data).to_trimesh().area == pytest.approx(7), name


def test_ply_with_mixed_polygons_is_never_misread(read_bytes):
    text = f"{U_VERTICES}4 0 1 4 5\n3 1 2 3\n".encode()
    mesh = read_bytes("a.ply", make_ply_header("ascii", 8, 2) + text)
    assert mesh.faces.tolist() == [[0, 1, 4], [0, 4, 5], [1, 2, 3]]
    # These three faces take as many bytes as three quads.
    body = bytes(96) + struct.pack("<B4iB3iB5i", 4, 0, 1, 0, 0, 3, 0, 0, 0, 5, 0, 0, 0, 0, 0)
    with pytest.raises(sf.InputError, match="cannot be read"):
        read_bytes("b.ply", make_ply_header("binary_little_endian", 8, 3) + body)


def test_ascii_ply_keeps_all_digits(read_bytes):
    data = make_ply_header("ascii", 3, 1) + b"5000000.1 0 0\n5000001.1 0 0\n5e6 1 0\n3 0 1 2\n"
    assert read_bytes("a.ply", data).vertices[0, 0] == 5000000.1


@pytest.mark.parametrize("count", [0, 319, 960, 2**32 - 1])
def test_stl_with_wrong_count_is_complete_with_note(read_bytes, count):
    data = EXPORTS["binary.stl"]
    mesh = read_bytes("a.stl", data[:80] + struct.pack("<I", count) + data[84:])
    assert_allclose(mesh.vertices[mesh.faces], SPHERE.triangles, atol=1e-6)
    assert mesh.notes[0].startswith(f"a.stl declares {count:,} triangles")


def test_text_stl_may_have_several_solids_of_any_name(read_bytes):
    data = b"solid vertex 1 2 3\n" + EXPORTS["text.stl"].partition(b"\n")[2] + b"\n"
    mesh = read_bytes("a.stl", 2 * data.upper())
    assert_allclose(mesh.vertices[mesh.faces], np.tile(SPHERE.triangles, (2, 1, 1)))


def test_stl_may_be_padded_but_not_truncated_between_triangles(read_bytes):
    for padding in (b"\n", bytes(100)):
        mesh = read_bytes("a.stl", EXPORTS["binary.stl"] + padding)
        assert (len(mesh.faces), mesh.notes) == (320, ())
    with pytest.raises(sf.InputError, match="319 of 320"):
        read_bytes("a.stl", EXPORTS["binary.stl"][:-50])


@pytest.mark.parametrize("nan", ["nan", "-inf", "-1.#IND00", "1.#QNAN"])
def test_unreferenced_vertex_may_be_nan(read_bytes, nan):
    mesh = read_bytes("a.obj", TRIANGLE + f"v {nan} 0 0\nf 1 2 3\n".encode())
    assert np.isfinite(mesh.vertices[:, 0]).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.obj", b"", "no faces"),
        ("a.fbx", b"Kaydara", "unsupported suffix"),
        ("a.obj", TRIANGLE, "point cloud"),
        ("a.ply", trimesh.PointCloud(np.eye(3)).export(file_type="ply"), "point cloud"),
        ("a.obj", TRIANGLE + b"v 0 0 nan\nf 1 2 4\n", "NaN"),
        ("a.obj", TRIANGLE + b"f 0 1 2\n", "indices from 0 to 2"),
        ("a.obj", TRIANGLE + b"f 1 2 3\nf 1 2", "fewer than 3"),
        ("a.obj", b"v 0 0 0,5\n" + TRIANGLE + b"f 1 2 3\n", "cannot be read"),
        ("a.off", b"4OFF\n3 1 0\n0 0 0 2\n2 0 0 2\n0 2 0 2\n3 0 1 2\n", "3-D ASCII"),
        ("a.off", b"OFF\n3 20000001 0\n", "truncated"),
        ("a.ply", EXPORTS["binary.ply"].replace(b"face 320", b"face 300"), "cannot be read"),
        ("a.stl", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_error_names_file_and_cause(read_bytes, name, data, message):
    with pytest.raises(sf.InputError, match=f"{name} .*{message}"):
        read_bytes(name, data)


def test_missing_file_and_directory_are_refused(tmp_path):
    for path in (tmp_path / "absent.obj", tmp_path):
        with pytest.raises(sf.InputError, match="does not exist or is not a file"):
            read_mesh(path)


@pytest.mark.filterwarnings("ignore:Setting the shape:DeprecationWarning")  # in pycollada
@pytest.mark.parametrize("name", ["a.3mf", "a.glb", "a.gltf", "a.dae"])
def test_scene_instances_are_transformed_and_counted(tmp_path, monkeypatch, name):
    path, scene = tmp_path / name, make_scene()
    (scene.to_mesh() if name == "a.dae" else scene).export(path)
    mesh = read_mesh(path).to_trimesh()
    assert_allclose(mesh.bounds, [[-1, -1, -1], [6, 1, 1]], atol=1e-5)
    assert mesh.volume == pytest.approx(1.5 * SPHERE.volume, rel=1e-5)
    monkeypatch.setattr("shadeflow.io.meshes.MAX_FACES", 639)
    with pytest.raises(sf.InputError, match="640 faces; the limit"):
        read_mesh(path)


def write_assembly(path, depth, extra_item=""):
    """Write a 3MF with `depth` levels of eight instances of a triangle, at x = 0, 1, 2, etc."""
    objects = (
        '<object id="0"><mesh><vertices><vertex x="0" y="0" z="0"/><vertex x="0" y="1" z="0"/>'
        '<vertex x="0" y="0" z="1"/></vertices><triangles><triangle v1="0" v2="1" v3="2"/>'
        "</triangles></mesh></object>"
    )
    for level in range(depth):
        components = "".join(
            f'<component objectid="{level}" transform="1 0 0 0 1 0 0 0 1 {index * 8**level} 0 0"/>'
            for index in range(8)
        )
        objects += f'<object id="{level + 1}"><components>{components}</components></object>'
    build = f'<build><item objectid="{depth}"/>{extra_item}</build>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "3D/3dmodel.model", f"<model><resources>{objects}</resources>{build}</model>"
        )
    return path


def test_nested_assembly_is_complete_or_refused(tmp_path, monkeypatch):
    path = write_assembly(tmp_path / "a.3mf", 3)
    assert sorted(read_mesh(path).vertices[::3, 0]) == list(range(512))
    with pytest.raises(sf.InputError, match="undefined object"):
        read_mesh(write_assembly(tmp_path / "b.3mf", 1, '<item objectid="99"/>'))
    with pytest.raises(sf.InputError, match="assembly expands"):
        read_mesh(write_assembly(tmp_path / "b.3mf", 9))
    monkeypatch.setattr("shadeflow.io.meshes.MAX_UNPACKED_BYTES", 100)
    with pytest.raises(sf.InputError, match="unpacks to"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda header: header["accessors"][1].pop("bufferView"), "not supported"),
        (lambda header: header["accessors"][1].update(sparse={}), "not supported"),
        (lambda header: header["accessors"][1].update(count=10**9), "the limit"),
        (lambda header: header["meshes"][0].update(weights=[0.5]), "morphed"),
        (
            lambda header: header.update(extensionsRequired=["EXT_meshopt_compression"]),
            "compressed",
        ),
        (lambda header: header["buffers"][0].update(uri="absent.bin"), "absent.bin"),
    ],
)
def test_unsupported_gltf_is_refused(tmp_path, edit, message):
    make_scene().export(path := tmp_path / "a.gltf")
    edit(header := json.loads(path.read_text()))
    path.write_text(json.dumps(header))
    with pytest.raises(sf.InputError, match=message):
        read_mesh(path)


def test_reported_files_have_expected_areas(shared_data):
    directory = shared_data / "reported"
    areas = {"u_face.obj": 7, "quantised.glb": 1, "fan.glb": 2, "normals_colours.off": 2.366}
    areas |= {"nan_unused.ply": 50.03, "zero_count.stl": 50.03, "cropped.obj": 6.087}
    for name, area in areas.items():
        assert read_mesh(directory / name).to_trimesh().area == pytest.approx(area, rel=1e-3), name
    assert len(read_mesh(directory / "assembly.3mf").faces) == 256
    with pytest.raises(sf.InputError, match="1,000,000,000 elements"):
        read_mesh(directory / "huge_count.glb")
