#!/usr/bin/env python3
"""Run noiseest from a checkout, on a machine that has only Python.

    python run.py estimate sample_images/camera_t5.png     any noiseest command
    python run.py test                                     the tests
    python run.py benchmark NAME                           benchmarks/NAME.py
    python run.py train --pictures FOLDER                  the weights of both neural networks
    python run.py calibrate                                the numbers that set their intervals
    python run.py train stacks                             only one of them: `images` or `stacks`

The first call installs what it needs into .venv, or into the folder named by NOISEEST_VENV.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# These benchmarks each have an extra, and an environment, of their own.
OWN_PACKAGES = ("denoising", "phantoms")
# The networks, each with the ending of its scripts in training/.
NETWORKS = {"images": "", "stacks": "_stacks"}


def prepare(*extras: str, apart: str = "") -> str:
    """Return the environment's Python, after installing the project with these extras if it lacks them.

    `apart` names a second environment inside the first, for packages that conflict with the others.
    """
    home = Path(os.environ.get("NOISEEST_VENV", ROOT / ".venv")) / apart
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    project = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()[:12]
    stamps = [home / f"installed-{project}-{part}" for part in ("core", *extras)]
    if not all(stamp.exists() for stamp in stamps):
        print(f"Installing into {home} ...", file=sys.stderr)
        if not python.exists():
            venv.create(home, with_pip=True)
        wanted = f"{ROOT}[{','.join(extras)}]" if extras else str(ROOT)
        install = [str(python), "-m", "pip", "install", "--quiet", "--editable", wanted]
        if subprocess.call(install, stdin=subprocess.DEVNULL, stdout=sys.stderr):
            sys.exit("The installation failed: see pip's message above.")
        for stamp in stamps:
            stamp.touch()
    return str(python)


def make_networks(step: str, *options: str) -> int:
    """Train or calibrate the network that is named first, or both. The options then go to that for images."""
    python = prepare("train") if step == "train" else prepare()
    scripts = {name: str(ROOT / "training" / f"{step}{ending}.py") for name, ending in NETWORKS.items()}
    if options and options[0] in scripts:
        return subprocess.call([python, scripts[options[0]], *options[1:]])
    status = subprocess.call([python, scripts["images"], *options])
    # The stack network reads what the other says, so it comes second.
    return status if status or "--help" in options else subprocess.call([python, scripts["stacks"]])


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("noiseest needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        pytest = [prepare("test"), "-m", "pytest", "-n", "auto", "--dist", "worksteal"]
        return subprocess.call([*pytest, *arguments[1:]], cwd=ROOT)
    if arguments[:1] in (["train"], ["calibrate"]):
        return make_networks(*arguments)
    if arguments[:1] == ["benchmark"]:
        scripts = {path.stem: path for path in sorted((ROOT / "benchmarks").glob("[!_]*.py"))}
        if len(arguments) < 2 or arguments[1] not in scripts:
            sys.exit(f"Name a benchmark: {', '.join(scripts)}.")
        name = arguments[1]
        python = prepare(f"benchmark-{name}", apart=name) if name in OWN_PACKAGES else prepare("benchmark")
        return subprocess.call([python, str(scripts[name]), *arguments[2:]])
    return subprocess.call([prepare(), "-m", "noiseest", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
