import pytest

from spanlife.core.files import write_whole


@pytest.mark.parametrize(("private", "mode"), [(False, 0o664), (True, 0o600)])
def test_a_replaced_file_keeps_its_permissions_unless_it_is_private(tmp_path, private, mode):
    (path := tmp_path / "passwords.csv").write_bytes(b"old")
    path.chmod(0o664)
    write_whole(path, b"new", private=private)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", mode)
    assert list(tmp_path.iterdir()) == [path]
