"""Runs a study under a one-node Slurm of its own, with MPICH and with Open MPI.

Each job must meet its time limit, requeue itself, and end with the bits of an unbroken run.
Commands that are `mpirun` and `srun` must work inside a job, and a time-out must end a step. It
needs root and Debian's slurmctld, slurmd, slurm-client and munge, and takes about five minutes.
`make test-slurm` runs it in a network of its own, which has only the loopback address.
"""

import contextlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
NODE = socket.gethostname().partition(".")[0]  # by any other name, Open MPI takes it for remote
LAUNCHERS = {"mpich": [], "open-mpi": ["bash", ROOT / "scripts/open_mpi.sh"]}
CONFIGURATION = """\
ClusterName=bluest
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={0}/socket,cred_expire=10
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/controller.pid
SlurmdPidFile={0}/node.pid
JobAcctGatherType=jobacct_gather/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=5
NodeName={1} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes={1} Default=YES State=UP
"""
# At 0.1 s for each unit of cost, two ranks need 100 s; a job of two minutes is stopped after one.
STUDY = """\
import os, time
import bluest
from bluest.studies import Preset, Study, main

def model(power, cost):
    pause = float(os.environ["PAUSE"]) * cost
    return bluest.Model(lambda x: time.sleep(pause) or x**power, name=f"x{power}", cost=cost)

problem = bluest.Problem([model(3, 10), model(2, 1)], lambda rng: rng.random())
presets = {"paper": Preset(pilot_samples=10, request={"budget": 2000})}
main(Study(name="study", problem=lambda options: problem, presets=presets))
"""
# Our ranks take all four processors, so that a solver's step has to share them.
COMMANDS = """\
import subprocess, sys, time
import bluest

def pilot(*arguments, timeout=60):
    model = bluest.Model(bluest.Command(arguments, folder="."), cost=1, timeout=timeout)
    return bluest.pilot(bluest.Problem([model], lambda rng: rng.random()), 4, seed=0).std["output"]

solver = "from mpi4py import MPI; c = MPI.COMM_WORLD; c.rank or print({{ input }} * c.size)"
alone = pilot("echo", "{{ input }}")
assert abs(pilot("mpirun", "-n", "2", sys.executable, "-c", solver) / alone - 2) < 1e-9
assert pilot("srun", "-n1", "echo", "{{ input }}") == alone
try:
    pilot("srun", "-n1", "--job-name=stuck", "sleep", "600", timeout=3)
except bluest.ModelError as error:
    time.sleep(2)
    steps = subprocess.check_output(["squeue", "--steps", "--format=%j"], text=True)
    assert "timed out" in str(error) and "stuck" not in steps, (error, steps)
    bluest.on_root(lambda: print("All commands worked."))
"""


@contextlib.contextmanager
def slurm(folder):
    folder.chmod(0o755)
    (folder / "key").write_bytes(secrets.token_bytes(128))
    (folder / "key").chmod(0o400)
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder, NODE))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = {"key-file": "key", "socket": "socket", "pid-file": "munge.pid", "seed-file": "seed"}
    munged = ["munged", "-F", *(f"--{option}={folder / name}" for option, name in files.items())]
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((folder / "daemons.log").open("w"))
        for daemon in (munged, ["slurmctld", "-D"], ["slurmd", "-D", "-N", NODE]):
            process = stack.enter_context(subprocess.Popen(daemon, stdout=log, stderr=log))
            stack.callback(process.terminate)
            time.sleep(1.5)
        stack.callback(subprocess.run, ["scancel", "--partition=all"])
        yield


def estimate(folder):
    content = json.loads((folder / "estimate.json").read_text())
    return [content[key] for key in ("mean", "stderr", "evaluations", "history")]


def main(folder):
    os.chdir(folder)
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    Path("study.py").write_text(STUDY)
    shutil.copy(ROOT / "applications/template/job.sbatch", ".")
    study = ["python", "study.py", "--adaptive", "--output"]
    at_once = {"env": {**os.environ, "PAUSE": "0"}, "capture_output": True, "text": True}
    subprocess.run([*study, "unbroken"], check=True, **at_once)
    with slurm(folder):
        at_once["env"]["SLURM_CONF"] = os.environ["SLURM_CONF"]
        subprocess.run(["srun", "-n2", "--mpi=pmi2", *study, "srun"], check=True, **at_once)
        assert estimate(folder / "srun") == estimate(folder / "unbroken")
        refused = subprocess.run(["srun", "-n2", "--mpi=none", *study, "none"], **at_once)
        assert refused.returncode and "--mpi=pmi2" in refused.stderr, refused.stderr
        farm = ["bash", "-c", f"BLUEST_INDEPENDENT=1 {' '.join(study)} farm$SLURM_PROCID"]
        subprocess.run(["srun", "-n2", "--mpi=none", *farm], check=True, **at_once)
        assert estimate(folder / "farm1") == estimate(folder / "unbroken")
        print("srun: right with --mpi=pmi2, refused with --mpi=none, and right as a task farm")

        Path("commands.py").write_text(COMMANDS)
        for name, prefix in LAUNCHERS.items():
            job = ["sbatch", "-n4", "--wait", "--output=commands.log", "--open-mode=truncate"]
            subprocess.run([*prefix, *job, "job.sbatch", "python", "commands.py"], timeout=200)
            log = Path("commands.log").read_text()
            assert "All commands worked." in log, log
            print(f"{name}: mpirun and srun work as commands, and a time-out ends the step")

        for name, prefix in LAUNCHERS.items():
            job = ["sbatch", "-n2", "--time=2", f"--output={name}.log", "job.sbatch"]
            environment = {**os.environ, "PAUSE": "0.1", "REQUEUE": "9"}
            subprocess.run(
                [*prefix, *job, "--adaptive", "--output", name], env=environment, check=True
            )
        deadline = time.monotonic() + 900
        while subprocess.check_output(["squeue", "--noheader"]) and time.monotonic() < deadline:
            time.sleep(3)
    for name in LAUNCHERS:
        log = Path(f"{name}.log").read_text()
        assert "Requeueing" in log and "TIME LIMIT" not in log and "Report:" in log, log
        assert estimate(folder / name) == estimate(folder / "unbroken")
        print(
            f"{name}: requeued {log.count('Requeueing')} time(s), and has the unbroken run's bits"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
