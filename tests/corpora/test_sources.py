import dataclasses
import functools
import http.server
import io
import tarfile
import threading

import pytest

from jaxasr.corpora import sources
from jaxasr.errors import InputError


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server, and a function that publishes an archive on it."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "served")

    def publish(source, files):
        path = tmp_path / "served" / source.repository / "archive" / f"{source.commit}.tar.gz"
        path.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(path, "w:gz", compresslevel=1) as archive:
            for name, content in files.items():
                member = tarfile.TarInfo(f"repository-{source.commit}/{name}")
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", publish
        running.shutdown()


@pytest.fixture
def source(tmp_path):
    (tmp_path / "truth").mkdir()
    (tmp_path / "truth/a.ogg").write_bytes(b"sound")
    unpinned = sources.Source("noise", "owner/name", "abc", "data", ("*.ogg",), "")
    return dataclasses.replace(unpinned, sha256=sources.tree_digest(unpinned, tmp_path / "truth"))


def test_only_the_pinned_files_are_kept(tmp_path, server, source):
    url, publish = server
    publish(source, {"data/a.ogg": b"sound", "data/b.py": b"x", "c.ogg": b"x", "data/../../escape.ogg": b"x"})
    folder = sources.DataRoot(tmp_path / "root", url).folder(source)
    assert list((tmp_path / "root").rglob("*")) == [folder, folder / "a.ogg"]
    assert not list(tmp_path.rglob("escape.ogg"))


@pytest.mark.parametrize(
    ("files", "message"), [({"data/a.ogg": b"other"}, "checksum"), (None, "download failed")]
)
def test_a_failed_download_leaves_nothing(tmp_path, server, source, files, message):
    url, publish = server
    if files:
        publish(source, files)
    with pytest.raises(InputError, match=message):
        sources.DataRoot(tmp_path / "root", url).folder(source)
    assert not list((tmp_path / "root").iterdir())


def test_nothing_is_fetched_unasked(tmp_path, source):
    with pytest.raises(InputError, match="--download"):
        sources.DataRoot(tmp_path).folder(source)


def test_the_pins_match_the_real_files(data_root):
    assert all(sources.tree_digest(s, data_root.folder(s)) == s.sha256 for s in sources.SOURCES)


def test_prepare_downloads_the_real_digits(data_root, tmp_path, server, cli, monkeypatch):
    url, publish = server
    publish(
        sources.FSDD,
        {f"recordings/{p.name}": p.read_bytes() for p in data_root.path.glob("fsdd/recordings/*")},
    )
    monkeypatch.setenv("JAXASR_DATA", str(tmp_path / "root"))
    assert cli("prepare", "digits", f"--out={tmp_path}/out", "--download", f"--server={url}")[0] == 0
    assert sum(len(line.split()) - 1 for line in (tmp_path / "out/test/text").read_text().splitlines()) == 600
