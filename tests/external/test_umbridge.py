"""Against the real server of the umbridge package."""

import contextlib
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main
from bluest.external import umbridge

INPUTS = {"a": st.uniform(), "b": st.norm(5), "c": st.norm(2)}


@contextlib.contextmanager
def server():
    script = Path(__file__).with_name("umbridge_server.py")
    with subprocess.Popen(
        [sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


@pytest.fixture(scope="module")
def url():
    with server() as address:
        yield address


def pilot(
    url, name="beam", inputs=INPUTS, outputs=("p", "q"), timeout=None, on_failure="raise", **config
):
    model = bluest.Model(bluest.UMBridge(url, name, config=config), timeout=timeout)
    return bluest.pilot(bluest.Problem([model], inputs, outputs), 4, on_failure=on_failure)


def test_inputs_are_split_and_outputs_joined(url):
    model = bluest.UMBridge(url, "beam", config={"level": 2})
    assert model([0.1, 5, 3]) == [0.2, 2]
    assert model({"a": 1, "rest": [7, 3]}) == [2, 4]
    assert cloudpickle.loads(cloudpickle.dumps(model))([1, 1, 1]) == [2, 0]


def test_a_study_file_drives_a_server(url, tmp_path):
    models = "".join(
        f'[[models]]\nname = "m{k}"\ncost = {k}\n'
        f'umbridge = {{ url = "{url}", name = "beam", config = {{ level = {k} }} }}\n'
        for k in (30, 1)
    )
    inputs = "".join(f'{name} = {{ distribution = "uniform" }}\n' for name in "abc")
    (tmp_path / "s.toml").write_text(
        f'outputs = ["p", "q"]\n[goal]\nbudget = 300\n[inputs]\n{inputs}{models}'
    )
    assert main(["run", str(tmp_path / "s.toml"), "--output", str(tmp_path)]) == 0
    result = bluest.Estimate.load(tmp_path / "estimate.json")
    assert result.mean["p"] == pytest.approx(15, abs=4 * result.stderr["p"])


@pytest.mark.parametrize(
    "settings, kind, words",
    [
        ({"name": "baem"}, bluest.InputError, "Did you mean 'beam'"),
        ({"inputs": [st.norm()] * 2}, bluest.InputError, r"takes 3 number\(s\) as \[1, 2\]"),
        ({"outputs": ["p"]}, bluest.InputError, "gives 2 number"),
        ({"fault": "raise"}, bluest.ModelError, "status 500 and the text.*server's own log"),
        ({"fault": "nan"}, bluest.ModelError, "gave nan for 'p'"),
        ({"fault": "slow", "timeout": 0.2}, bluest.ModelError, "timed out.*may still be busy"),
    ],
)
def test_each_fault_has_its_own_message(url, settings, kind, words):
    with pytest.raises(kind, match=words):
        pilot(url, **settings)


def test_a_dead_server_is_never_skipped(monkeypatch):
    monkeypatch.setattr(umbridge, "RETRIES", 0)
    with server() as url:
        with pytest.raises(
            bluest.ModelError, match="sample 0 .* broke off the connection.*aborted"
        ):
            pilot(url, fault="die", on_failure="skip")
        with pytest.raises(bluest.InputError, match="cannot be reached.*refused"):
            pilot(url, level=1)
