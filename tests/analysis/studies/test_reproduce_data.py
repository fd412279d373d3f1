"""Files of our own making in the shapes of the UCI data sets, and a server of our own for them."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from mpemu import InputError
from mpemu.analysis._studies.reproduce import datasets
from mpemu.analysis._studies.reproduce.studies.classification import integer_coded, split

LETTERS = "".join(",".join(["ep"[i < 3916], *"ab?"[i % 3] * 22]) + "\n" for i in range(8124))
HEADER = ",".join(["class", *(f"feature{i}" for i in range(22))]) + "\n"
NUMBERS = "".join(f"{f'{i % 7}.5 ' * 14}{int(i < 307)}\n" for i in range(690))


def zipped(name, text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return buffer.getvalue()


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stands in for UCI in every test: it serves `.files` and notes the `.requests`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests.append(self.path)
            self.send_response(200 if self.path in site.files else 404)
            self.end_headers()
            self.wfile.write(site.files.get(self.path, b""))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as site:
        site.files, site.requests = {}, []
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "UCI", f"http://127.0.0.1:{site.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        yield site
        site.shutdown()


@pytest.mark.parametrize(
    ("name", "file", "content"),
    [
        ("mush", "agaricus-lepiota.data", LETTERS.encode()),
        ("mush", "mushroom/agaricus-lepiota.data", LETTERS.encode()),
        ("mush", "mushroom.csv", (HEADER + LETTERS).replace("\n", "\r\n").encode()),
        ("mush", "mushroom.zip", zipped("agaricus-lepiota.data", LETTERS)),
        ("australian", "australian.dat", NUMBERS.encode()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_layout_is_found(tmp_path, server, name, file, content):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_bytes(content)
    data = split(datasets.find(name, tmp_path, download=True), name, seed=0)
    ones, width = {"mush": (3916, 66), "australian": (307, 14)}[name]
    assert (data.y.sum() + data.y_test.sum(), data.X.shape[1]) == (ones, width)
    assert not server.requests


def test_letters_are_numbered_in_their_order(tmp_path):
    (tmp_path / "agaricus-lepiota.data").write_text(LETTERS)
    data = integer_coded(split(datasets.find("mush", tmp_path, download=False), "mush", seed=0))
    letters = ["ab?"[(row - 1) % 3] for row in data.row_numbers]
    assert data.X.tolist() == [["?ab".index(letter)] * 22 for letter in letters]
    assert data.X_test.shape[1] == len(data.names) == 22


def test_another_file_of_that_name_is_refused(tmp_path):
    (tmp_path / "australian.dat").write_text(NUMBERS.replace(" 1\n", " 0\n", 1))
    with pytest.raises(InputError, match="is not the data set Statlog"):
        datasets.find("australian", tmp_path, download=False)


def test_a_download_is_made_on_request_and_once(server):
    server.files["/73/mushroom.zip"] = zipped("agaricus-lepiota.data", LETTERS)
    assert datasets.find("mush", None, download=False) is None
    assert not server.requests
    for download in (True, True, False):
        assert datasets.find("mush", None, download).n_rows == 8124
    assert server.requests == ["/73/mushroom.zip"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "cannot download .* 404"),
        (b"<html>Sign in</html>", "not a zip archive"),
        (zipped("agaricus-lepiota.data", LETTERS)[:-40], "not a zip archive"),
        (zipped("../other.data", LETTERS), "not a zip archive that holds"),
        (zipped("agaricus-lepiota.data", LETTERS[:4600]), "is not the data set"),
        (zipped("agaricus-lepiota.data", "e" * 9_000_000), "too large"),
    ],
    ids=["absent", "page", "cut", "other", "short", "huge"],
)
def test_a_bad_download_is_not_kept(server, content, words):
    server.files = {"/73/mushroom.zip": content} if content else {}
    with pytest.raises(InputError, match=words):
        datasets.find("mush", None, download=True)
    assert not datasets.cache_folder().exists()


def test_the_real_files_are_recognised(data_dir):
    for name, width in (("australian", 14), ("mush", 117)):
        assert split(datasets.find(name, data_dir, False), name, 0).X.shape[1] == width
