import pytest


@pytest.fixture(scope="module")
def write_file(tmp_path_factory):
    """Write bytes to a file whose suffix names no format, and return its path."""
    path = tmp_path_factory.mktemp("images") / "image.any"

    def write_content(content):
        path.write_bytes(content)
        return path

    return write_content
