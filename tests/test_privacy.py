"""No password is in an error or a file of ours, and a report names no absolute path."""

import base64
import html
import json
import re
import sys
import threading
import traceback
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import pytest
from matplotlib.figure import Figure
from scipy import stats

import bluest
from bluest.cli import main
from bluest.report import save_figure, write_report
from bluest.support.fingerprint import digest_of
from bluest.support.privacy import shareable
from bluest.support.provenance import Provenance

SECRET = "MADEUP"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Guarded(BaseHTTPRequestHandler):
    """An UM-Bridge server that records each login, and repeats it when an input is above 0.8."""

    def do_GET(self):
        self.say({"protocolVersion": 1.0, "models": ["m"]})

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        encoded = self.headers["Authorization"].removeprefix("Basic ")
        self.server.logins.append(login := base64.b64decode(encoded).decode())
        if self.path != "/Evaluate":
            self.say({"support": {"Evaluate": True}, "inputSizes": [1], "outputSizes": [1]})
        elif body["input"][0][0] > 0.8:
            self.say({"error": f"diverged for {login}"})
        else:
            self.say({"output": body["input"]})

    def say(self, content):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Guarded) as running:
        running.logins = []
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


def pilot(function, **options):
    problem = bluest.Problem([bluest.Model(function, name="m", cost=1)], {"x": stats.uniform()})
    return bluest.pilot(problem, 20, seed=0, store="s", **options)


def files_with_the_secret():
    assert main(["export", "s", "runs.csv"]) == 0
    stored = [Path("runs.csv"), *Path("s").rglob("*.*")]
    return [path for path in stored if SECRET.encode() in path.read_bytes()]


def whole(error):
    return "".join(traceback.format_exception(error))


@pytest.mark.parametrize(
    "typed, password",
    [(SECRET, SECRET), (f"a@{SECRET}", f"a@{SECRET}"), (quote(f"/é#{SECRET}", ""), f"/é#{SECRET}")],
)
def test_a_urls_password_is_sent_and_is_in_no_error_or_file(server, typed, password):
    url = f"http://me:{typed}@127.0.0.1:{server.server_port}/?token={SECRET}"
    with pytest.raises(bluest.ModelError, match="diverged for me") as caught:
        pilot(model := bluest.UMBridge(url, "m"))
    assert server.logins[-1] == f"me:{password}"
    assert SECRET not in whole(caught.value) + repr(model)
    assert files_with_the_secret() == []


@pytest.mark.parametrize(
    "url", ["http://me:{}/x@h", "http://me:1/{}@h", "me:{}@h", "http://me:[{}]@h", "http://me:{}"]
)
def test_a_malformed_url_is_not_quoted(url):
    with pytest.raises(bluest.InputError, match="address looks like") as caught:
        bluest.UMBridge(url.format(SECRET), "m")
    assert SECRET not in whole(caught.value)
    assert caught.value.__context__ is None


def test_a_study_file_with_a_url_in_the_wrong_place_does_not_quote_its_password(capsys):
    Path("s.toml").write_text(
        'outputs = ["y"]\ninputs = { x = { distribution = "uniform" } }\n'
        f'[[models]]\nname = "m"\numbridge = "http://me:{SECRET * 50}@127.0.0.1:1"\n'
    )
    assert main(["run", "s.toml"]) == 2
    assert "must be a table, not 'http://127.0.0.1:1'" in capsys.readouterr().err


def test_the_cause_of_a_python_models_failure_is_stored_without_its_password():
    def model(given):
        if given["x"] > 0.8:
            raise OSError(f"no way through http://me:{SECRET}@proxy to /solve?key={SECRET}&n=2")
        return given["x"]

    pilot(model, on_failure="skip")
    assert files_with_the_secret() == []
    assert "through http://proxy to /solve?key=***&n=2" in Path("runs.csv").read_text()


def test_a_solver_that_prints_its_secrets_leaves_them_in_no_error_or_file(monkeypatch):
    monkeypatch.setenv("SITE_TOKEN", f"{SECRET}1")
    script = 'echo "$LICENCE $SITE_TOKEN $2 on $THREADS threads"; exit 3'
    environment = {"LICENCE": f"{SECRET}-22", "THREADS": 4}
    arguments = ["sh", "-c", script, "{{ x }}", "--password", f"{SECRET}3"]
    with pytest.raises(bluest.ModelError) as caught:
        pilot(model := bluest.Command(arguments, environment=environment, folder="work"))
    assert "<LICENCE> <SITE_TOKEN> <--password> on 4 threads" in str(caught.value)
    assert SECRET not in whole(caught.value) + repr(model)
    assert files_with_the_secret() == []


def test_a_new_password_is_no_new_model(server):
    def remote(password):
        return bluest.UMBridge(f"http://me:{password}@127.0.0.1:{server.server_port}", "m")

    def command(**environment):
        return bluest.Command(["echo", "{{ x }}"], environment=environment)

    assert digest_of(remote("old")) == digest_of(remote("new"))
    first = digest_of(command(API_TOKEN="old", LEVEL=1))
    assert digest_of(command(API_TOKEN="new", LEVEL=1)) == first
    assert digest_of(command(API_TOKEN="new", LEVEL=2)) != first


@pytest.mark.parametrize(
    "title, typed, shown",
    [
        ("", "/env/bin/python -u /home/me/a.py --seed 3 key", "python a.py ..."),
        ("", "python -X utf8 -c code", "python ..."),
        ("Beam", "python beam/a.py --seed=3 --adaptive", "python beam/a.py --seed 3 --adaptive"),
        (
            "Beam",
            "python -m mpi4py /me/a.py --preset paper k --own-tolerance 1 --output=/me/out",
            "python -m mpi4py a.py --preset paper --output out ...",
        ),
        (
            "Beam",
            "python /env/bin/bluest run /home/me/study.toml --workers 2",
            "python bluest run study.toml --workers 2",
        ),
        (
            "Beam",
            "python a.py --trust-changes a b -k k --analyze k --quantity=s=std:y",
            "python a.py --trust-changes a b --analyze --quantity s=std:y ...",
        ),
        ("Beam", "python -m bluest example diffusion k", "python -m bluest example diffusion ..."),
    ],
)
def test_a_command_is_saved_and_read_without_the_scripts_own_arguments(
    title, typed, shown, monkeypatch
):
    monkeypatch.setattr(sys, "orig_argv", typed.split())
    Provenance.here(2, title).save("run.json")
    saved = json.loads(Path("run.json").read_text())
    assert saved["command"] == Provenance.load("run.json").command == f"mpirun -n 2 {shown}"
    Path("run.json").write_text(json.dumps({**saved, "command": typed}))  # as a release wrote it
    assert Provenance.load("run.json").command == shown


def test_a_report_has_no_absolute_path_in_its_text_or_its_figures():
    problem = bluest.Problem([bluest.Model(float, name="/home/me/fine", cost=1)], stats.uniform())
    result = bluest.estimate(problem, budget=20, adaptive=True, seed=0)
    warning = "Cannot read '/home/me/My Data/loads.csv', or file:///home/me/b.csv."
    replace(result, warnings=(warning,)).save("estimate.json")
    save_figure(Figure(figsize=(1, 1)), "new.png", "From /home/me/new.csv")
    Figure(figsize=(1, 1)).savefig("old.png", dpi=130, metadata={"Description": "/home/me/old.csv"})
    page = html.unescape(write_report(".", title="Beam in /home/me/beam").read_text())
    assert "Cannot read '…/loads.csv', or file://…/b.csv." in page
    assert all(f"…/{name}" in page for name in ("beam", "fine", "new.csv", "old.csv"))
    pictures = map(base64.b64decode, re.findall('base64,([^"]*)', page))
    assert b"/home" not in page.encode() + b"".join(pictures)


@pytest.mark.parametrize(
    "text", ["(a + b)/c/d", "a / b / c", "W/m²/K", "2 %/yr/m", "https://host/a/b", "runs/beam/out"]
)
def test_formulas_units_and_relative_paths_stay_as_they_are(text):
    assert shareable(text) == text
