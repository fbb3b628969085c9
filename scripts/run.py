"""Set up an environment in ``.venv``, and then run the demo or the tests.

    python scripts/run.py demo [options of `tvdenoise demo`]
    python scripts/run.py test [options of pytest]

It needs only Python 3.11 or newer.
"""

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# What Qt and OpenGL load, as Debian's packages with the library that each brings.
LIBRARIES = {
    "libgl1": "GL",
    "libegl1": "EGL",
    "libopengl0": "OpenGL",
    "libglx-mesa0 libgl1-mesa-dri": "GLX_mesa",
    "libglib2.0-0": "glib-2.0",
    "libdbus-1-3": "dbus-1",
    "libfontconfig1": "fontconfig",
    "libx11-xcb1": "X11-xcb",
    "libxkbcommon-x11-0": "xkbcommon-x11",
    "libxcb-cursor0": "xcb-cursor",
    "libxcb-icccm4": "xcb-icccm",
    "libxcb-image0": "xcb-image",
    "libxcb-keysyms1": "xcb-keysyms",
    "libxcb-randr0": "xcb-randr",
    "libxcb-render-util0": "xcb-render-util",
    "libxcb-shape0": "xcb-shape",
    "libxcb-xfixes0": "xcb-xfixes",
}


def has_display() -> bool:
    """Tell whether a window could be shown."""
    return sys.platform != "linux" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY")))


def install_system_packages(xvfb: bool) -> None:
    """Install what a viewer needs on Linux, or exit with the line that would."""
    if sys.platform != "linux":
        return
    missing = [p for p, name in LIBRARIES.items() if not ctypes.util.find_library(name)]
    if xvfb and not shutil.which("Xvfb"):
        missing.append("xvfb xauth")
    if not missing:
        return
    if not shutil.which("apt-get"):
        sys.exit(f"Install your system's equivalents of: {' '.join(missing)}")
    line = f"apt-get update && apt-get install -y {' '.join(missing)}"
    if os.geteuid() != 0:
        sys.exit(f"Run this line, and then this command again:\n\nsudo sh -c '{line}'")
    quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    subprocess.run(["sh", "-c", line], check=True, env=quiet)


def install_project(extra: str) -> None:
    """Install the project with an extra, unless nothing has changed since that was done."""
    # An editable install holds a copy of the manifest.
    described = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "napari.yaml"))
    stamp = HOME / f"installed-{extra}"
    digest = hashlib.sha256(described).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Setting up {HOME}. The first time takes a few minutes.", flush=True)
    if not any(PYTHON.parent.glob("pip*")):
        venv.create(HOME, with_pip=True, clear=True)
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"]
    subprocess.run(command, check=True, cwd=ROOT)
    stamp.write_text(digest)


def main() -> int:
    """Set up, and run what was asked for."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or newer is needed.")
    task, *options = sys.argv[1:] or [""]
    if task == "test":
        install_system_packages(xvfb=not has_display())
        install_project("dev")
        return subprocess.run([PYTHON, "-m", "pytest", "-n", "auto", *options], cwd=ROOT).returncode
    if task == "demo":
        if has_display():
            install_system_packages(xvfb=False)
        install_project("qt")
        return subprocess.run([PYTHON, "-m", "napari_tvdenoise", "demo", *options]).returncode
    sys.exit(__doc__)


if __name__ == "__main__":
    sys.exit(main())
