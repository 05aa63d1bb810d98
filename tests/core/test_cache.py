"""The cache's folder, and digests of source."""

import os

from mecgym.core.cache import cache_folder, files_digest


def test_a_folder_that_refuses_new_files_is_tried_once(tmp_path, monkeypatch):
    """On Windows such a folder exists and `os.access` allows writing, so `tempfile` never stops."""
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    assert cache_folder("part") == tmp_path / "part"
    assert list((tmp_path / "part").iterdir()) == []
    attempts = []

    def refuse(path, *_, **__):
        attempts.append(path)
        assert len(attempts) == 1
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        assert cache_folder("part") is None


def test_a_digest_ignores_the_line_ends_of_windows(tmp_path):
    digests = []
    for folder, content in enumerate([b"a\nb\n", b"a\r\nb\r\n", b"a\nc\n"]):
        path = tmp_path / str(folder) / "module.py"
        path.parent.mkdir()
        path.write_bytes(content)
        digests.append(files_digest([path]))
    assert digests[0] == digests[1] != digests[2]
