import unicodedata

import pytest

from shadeflow.core.errors import InputError
from shadeflow.pipeline.photos.manifest import ManifestEntry, list_photos

CLEAN = """name,image,mask,lx,ly,lz,normals
cat one,images/cat.png,images/cat-mask.png,-0.25,0.5,1.125,images/cat-normals.npy
bär,images/bär.jpg,,,,,
"""
EUROPEAN = CLEAN.replace(",", ";").replace("0.", "0,").replace("1.", "1,")
HEADER, BODY = CLEAN.split("\n", 1)

VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "semicolons": EUROPEAN.encode(),
    "separator hint": f"sep=;\n{EUROPEAN}".encode(),
    "quoted decimal comma": CLEAN.replace("-0.25", '"−0,25"').encode(),
    "padded upper case": f"{HEADER.upper().replace(',', ' , ')}\n{BODY}".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,\n").encode(),
    "title": f"Photographs, May,,,,,\n\n{CLEAN}".encode(),
    "title like a column": f"Image,,,,,,\n{CLEAN}".encode(),
    "fenced": f"```csv\n{CLEAN}```\n".encode(),
    "comment": f"{CLEAN}# to do: the frog\n".encode(),
    "notes": CLEAN.replace("normals\n", "normals,notes\n").replace("npy", "npy,ok").encode(),
    "backslashes": CLEAN.replace("/", "\\").encode(),
    "short row": CLEAN.replace(",,,,,", "").encode(),
    "missing values": CLEAN.replace(",,,,,", ",NA,NA,NA,NA,NA").encode(),
}


@pytest.fixture
def images(tmp_path):
    directory = tmp_path / "images"
    directory.mkdir()
    for name in ("cat.png", "cat-mask.png", "cat-normals.npy", "bär.jpg", "._cat.png", "notes.txt"):
        (directory / name).touch()
    return directory


def parse_manifest(images, content):
    manifest = images.parent / "photos.csv"
    manifest.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list_photos(manifest)


@pytest.mark.parametrize("variant", VARIANTS)
def test_manifest_variants_parse_identically(images, variant):
    cat = {"image": f"{images}/cat.png", "mask": f"{images}/cat-mask.png"}
    assert parse_manifest(images, VARIANTS[variant]) == [
        ManifestEntry(
            name="cat one", **cat, light=(-0.25, 0.5, 1.125), normals=f"{images}/cat-normals.npy"
        ),
        ManifestEntry(name="bär", image=f"{images}/bär.jpg"),
    ]


def test_duplicate_stems_get_unique_names(images):
    (images.parent / "more").mkdir()
    (images.parent / "more/cat.png").touch()
    photos = parse_manifest(images, "image\nimages/bär.jpg\nimages/cat.png\nmore/cat.png")
    assert [photo.name for photo in photos] == ["bär", "images-cat.png", "more-cat.png"]


def test_option_columns_are_parsed(images):
    header = "file,mask,albedo,lighting,encoding,Refine light"
    (photo,) = parse_manifest(images, f"{header}\nimages/cat.png,none,0.5,Hemispheric,linear,TRUE")
    options = {"albedo": 0.5, "lighting": "hemispheric", "encoding": "linear", "refine_light": True}
    assert photo == ManifestEntry(name="cat", image=f"{images}/cat.png", mask="none", **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "header with the column 'image'"),
        (HEADER, "one row per image"),
        (b"PK\3\4\x14\0\6\0\x08", "workbook"),
        (CLEAN.replace("bär,", "Cat One,"), "the name 'Cat One' is used twice"),
        ("image\nimages/cat.png\nimages/cat.png", "used twice"),
        (CLEAN.replace("bär,", "../up,"), "line 3: .* Remove the slash"),
        (CLEAN.replace("bär.jpg", "dog.jpg"), "line 3: image 'images/dog.jpg' was not found"),
        (CLEAN.replace("cat-mask", "dog-mask"), "line 2: mask .* was not found"),
        (CLEAN.replace(",mask", ",masks"), "Did you mean 'mask'"),
        (CLEAN.replace(",mask", ",lx"), "two columns named 'lx'"),
        (CLEAN.replace("0.5", ""), "nonzero vector, or all empty"),
        (CLEAN.replace("0.5", "inf"), "ly must be a number.*'inf'"),
        (CLEAN.replace("0.5", "0,5"), "more cells than the header"),
        (CLEAN.replace("-0.25,0.5,1.125", "0,0,0"), "nonzero vector"),
        (CLEAN.replace("cat one", "кот").replace("ä", "a").encode("cp1251"), "not UTF-8"),
        (
            'image,albedo\nimages/cat.png,"12,000"',
            "line 2: albedo '12,000' may have a decimal mark",
        ),
        (
            "image;albedo\nimages/cat.png;12.000\nimages/bär.jpg;0,5",
            "line 2: albedo '12.000' may have",
        ),
        ("image,lighting\nimages/cat.png,sun", "'sun'. Choose from point, hemispheric"),
    ],
)
def test_error_names_manifest_and_cause(images, content, message):
    with pytest.raises(InputError, match=f"photos.csv.*{message}"):
        parse_manifest(images, content)


def test_directory_pairs_images_with_masks_and_normals(images):
    (images / "mask.png").touch()
    assert list_photos(images) == [
        ManifestEntry(name="bär", image=f"{images}/bär.jpg", mask=f"{images}/mask.png"),
        ManifestEntry(
            name="cat",
            image=f"{images}/cat.png",
            mask=f"{images}/cat-mask.png",
            normals=f"{images}/cat-normals.npy",
        ),
    ]


def test_orphan_mask_or_empty_directory_is_rejected(images):
    (images / "dog_mask.png").touch()
    with pytest.raises(InputError, match="no such image"):
        list_photos(images)
    (images / "empty").mkdir()
    with pytest.raises(InputError, match="no readable photographs"):
        list_photos(images / "empty")


@pytest.mark.parametrize(
    "mask",
    [
        "images/a.jpg.png",
        "images/a.mask.png",
        "images/a.JPG.mask.png",
        "images/A_mask.tif",
        "images/a_alpha.png",
        "images/mask_a.png",
        "images/masks/a.png",
        "masks/a.jpg.png",
        "masks/a_mask.png",
    ],
)
def test_mask_naming_conventions_are_recognized(tmp_path, mask):
    for name in ("images/a.jpg", "images/b_normal.jpg", mask):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for directory in (tmp_path, tmp_path / "images"):
        masks = {photo.name: photo.mask for photo in list_photos(directory)}
        assert masks == {"a": str(tmp_path / mask), "b_normal": "auto"}


def test_skipped_files_are_reported(tmp_path, capsys):
    jpeg, heic = b"\xff\xd8\xff\xe0", b"\0\0\0\x18ftypheic"
    files = {"a.JFIF": b"", "b.exr": b"", "c.HEIC": jpeg, "d": jpeg, "notes.txt": b"P1 is a cat"}
    files |= {"e.heic": heic, "f.NEF": b"II*\0", "g.tga": b"", "h.psd": b"", "h-mask.png": b""}
    files |= {"a.cr2": b"", "calibration.mat": b"", "old_mask.mat": b"", "g-normals.mat": b""}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    photos = list_photos(tmp_path)
    assert [photo.name for photo in photos] == list("abcdefg")
    assert photos[-1].normals == str(tmp_path / "g-normals.mat")
    first, second = capsys.readouterr().err.splitlines()
    assert "a.cr2 was skipped: a.JFIF appears to be the same photograph" in first
    assert "h.psd was skipped: it has an unsupported format" in second


def test_braces_in_paths_are_rejected(images):
    (images / "{cat}.png").touch()
    with pytest.raises(InputError, match="braces"):
        list_photos(images)


def test_ignored_column_is_reported_once(images, capsys):
    parse_manifest(images, "file,Refine light,\nimages/cat.png,yes,")
    assert capsys.readouterr().err == ""
    for _ in range(2):
        parse_manifest(images, "image,Gamma,notes\nimages/cat.png,2.2,dusty")
    gamma, notes = capsys.readouterr().err.splitlines()
    assert "photos.csv: the column 'Gamma' is ignored" in gamma and "'notes'" in notes


def test_missing_files_are_accepted_unless_required(tmp_path):
    (manifest := tmp_path / "photos.csv").write_text("image,mask\nout\\cat.png,out/mask.png")
    (entry,) = list_photos(manifest, require_files=False)
    assert entry.files == [f"{tmp_path}/out/cat.png", f"{tmp_path}/out/mask.png"]
    with pytest.raises(InputError, match=r"line 2: image .* was not found"):
        list_photos(manifest)
