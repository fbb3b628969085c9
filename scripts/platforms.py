"""From Linux on x86-64, check other platforms and other versions of the dependencies.

    python scripts/platforms.py TASK

    windows [options of pytest]  Test the library, the command and the files under Wine.
    widget [options of pytest]   Test the widgets under Wine, and take a screenshot.
    arm [options of pytest]      Replay the stored recipes on ARM64, under QEMU.
    lowest [options of pytest]   Test with each direct dependency at its lower bound.
    bounds                       Print those bounds, as constraints for an installer.
    wheels                       Check that installing compiles nothing, on each platform.
    beside                       Check what installing replaces beside an older napari.

Environments are kept in ``.platforms``, or in the folder that TVDENOISE_PLATFORMS names.
"""

import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYPROJECT = ROOT / "pyproject.toml"
HOME = Path(os.getenv("TVDENOISE_PLATFORMS") or ROOT / ".platforms").resolve()

OLDEST_PYTHON = "3.11"
PYTHONS = (OLDEST_PYTHON, "3.12", "3.13", "3.14")
WINDOWS, INTEL_MAC = "x86_64-pc-windows-msvc", "x86_64-apple-darwin"
# On Linux, the version of glibc is the oldest for which PySide6 has current wheels.
PLATFORMS = (
    WINDOWS,
    INTEL_MAC,
    "aarch64-apple-darwin",
    "x86_64-manylinux_2_34",
    "aarch64-manylinux_2_39",
)
PYDANTIC = ("pydantic", "pydantic-core", "typing-extensions", "typing-inspection")
# Each with a day soon after its release, and the packages of that day that are too old for us.
OLDER_NAPARIS = (
    ("0.6.0", "2025-05-10", {"tifffile", "typer", "zarr", *PYDANTIC}),
    ("0.6.6", "2025-10-25", set()),
    ("0.7.0", "2026-04-01", set()),
)

# Before Python 3.13, distributed calibrates its timer on Windows by waiting for five equal readings
# of the clock. Windows' clock ticks 64 times a second, but Wine's is so fine that the wait never
# ends. Python runs this module at start-up, in a cluster's workers too.
SITECUSTOMIZE = """\
import time

time.time = lambda: time.time_ns() * 64 // 10**9 / 64
"""
SCREENSHOT = """\
import sys

import napari
from qtpy.QtTest import QTest

from napari_tvdenoise.widgets.demo import open_demo

viewer = napari.Viewer()
viewer.window.resize(1280, 760)
panel = open_demo(viewer)
QTest.qWait(1000)
while panel.background.busy:
    QTest.qWait(1000)
viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)
sys.exit(0 if panel.finished else panel.status.value)
"""

HOW_TO_INSTALL = {
    "micromamba": "your system's package of micromamba",
    "qemu-aarch64": "apt-get install qemu-user",
    "uv": "pip install uv",
    "wine": "apt-get install wine wine64",
    "wineserver": "apt-get install wine wine64",
    "x86_64-w64-mingw32-as": "apt-get install binutils-mingw-w64-x86-64",
    "x86_64-w64-mingw32-ld": "apt-get install binutils-mingw-w64-x86-64",
    "xvfb-run": "apt-get install xvfb xauth",
}
# Tools of the dev extra that no test imports.
STATIC_CHECKERS = {"build", "import-linter", "mypy", "ruff", "types-psutil"}
# These describe this machine's Python and processor, and would mislead the others.
HOST_VARIABLES = ("PYTHON", "OPENBLAS_", "VIRTUAL_ENV")

Word = str | Path


def require(*programs: str) -> None:
    """Exit, saying what to install, if any of these programs is missing."""
    missing = [f"  {p}: {HOW_TO_INSTALL[p]}" for p in programs if not shutil.which(p)]
    if missing:
        sys.exit("\n".join(["Install these programs first:", *missing]))


def run(*command: Word, variables: Mapping[str, str] | None = None) -> None:
    """Run a command in the checkout, and exit with its status if it fails."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(HOST_VARIABLES)}
    # Under Wine, Python cannot start with a file as a standard stream. A pipe always works.
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=inherited | dict(variables or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        assert process.stdout
        while output := os.read(process.stdout.fileno(), 4096):
            sys.stdout.buffer.write(output)
            sys.stdout.flush()
    if process.returncode:
        sys.exit(process.returncode)


def name_of(requirement: str) -> str:
    """Return the package that a requirement names."""
    return re.split(r"[^\w.-]", requirement)[0]


def declared(extra: str | None = None) -> list[str]:
    """Return the project's requirements, or those of one extra."""
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    return project["optional-dependencies"][extra] if extra else project["dependencies"]


def test_requirements(*without: str) -> list[str]:
    """Return what the tests need beside the project and a Qt binding."""
    left_out = {"napari-tvdenoise", *STATIC_CHECKERS, *without}
    return [x for x in declared("dev") if name_of(x) not in left_out]


def lower_bounds() -> list[str]:
    """Return each direct dependency, pinned to its lower bound.

    uv's ``--resolution lowest-direct`` would not do: it silently raises a bound to suit the
    newest version of an indirect dependency.
    """
    return [
        f"{name_of(requirement)}=={bound[1]}"
        for requirement in (*declared(), *declared("qt"), *declared("cluster"))
        if (bound := re.search(r">=([\w.]+)", requirement))
    ]


def pip_install(*arguments: Word) -> None:
    """Install from wheels alone."""
    run("uv", "pip", "install", "--quiet", "--only-binary", ":all:", *arguments)


def install_project(*where: Word) -> None:
    """Install the checkout as it now is, without its dependencies."""
    with tempfile.TemporaryDirectory() as folder:
        run("uv", "build", "--quiet", "--wheel", "--out-dir", folder)
        pip_install(*where, "--reinstall", "--no-deps", *Path(folder).glob("*.whl"))


def install_foreign(platform: str, site_packages: Path, *requirements: str) -> None:
    """Install the project and more for a Python that this machine cannot run by itself."""
    where = ("--python-platform", platform, "--python-version", OLDEST_PYTHON)
    where += ("--target", str(site_packages))
    pip_install(*where, "--requirements", PYPROJECT, "--extra", "cluster", *requirements)
    install_project(*where)


def create_conda_python(folder: Path, platform: str, *packages: str) -> None:
    """Unpack conda-forge's Python for another platform, unless that has been done."""
    if not any(folder.glob("conda-meta/python-*.json")):
        print(f"Setting up {folder}. The first time takes a few minutes.", flush=True)
        options = ("--yes", "--quiet", "--override-channels", "--channel", "conda-forge")
        where = ("--prefix", folder, "--platform", platform)
        run("micromamba", "create", *options, *where, f"python={OLDEST_PYTHON}", *packages)


def create_wine_prefix(prefix: Path, variables: Mapping[str, str]) -> None:
    """Make a Windows 10 for Wine, unless that has been done."""
    # Wine 8 lacks this library, from which pydantic takes random numbers. The stand-in forwards
    # its one function to an older one that does the same.
    library = prefix / "drive_c/windows/system32/bcryptprimitives.dll"
    if library.exists():
        return
    run("wine", "wineboot", "--init", variables=variables)
    run("wine", "winecfg", "-v", "win10", variables=variables)
    if library.exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        exports, empty = Path(folder, "exports.def"), Path(folder, "empty.o")
        exports.write_text(
            f"LIBRARY {library.name}\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
        )
        run("x86_64-w64-mingw32-as", os.devnull, "-o", empty)
        run("x86_64-w64-mingw32-ld", "--shared", "-e", "0", "-o", library, exports, empty)


@contextmanager
def wine_python() -> Iterator[tuple[Path, dict[str, str]]]:
    """Give a Windows Python with the project and Wine's variables, and then end its processes."""
    require(
        "micromamba", "uv", "wine", "wineserver", "x86_64-w64-mingw32-as", "x86_64-w64-mingw32-ld"
    )
    folder, prefix = HOME / "windows", HOME / "wine"
    site_packages = folder / "Lib/site-packages"
    variables = {
        "WINEPREFIX": str(prefix),
        "WINEDEBUG": "-all",
        # No offers to install .NET or a browser, and no debugger that waits after a crash.
        # The C runtime is conda-forge's, since Wine's lacks functions that NumPy calls.
        "WINEDLLOVERRIDES": "mscoree=;mshtml=;winedbg.exe=d;ucrtbase=n,b",
    }
    create_conda_python(folder, "win-64")
    # Under Wine 8, Qt 6 does not start, and PyQt5 5.15.12 does not find its plugins.
    install_foreign(WINDOWS, site_packages, "PyQt5==5.15.11", *test_requirements("pytest-xvfb"))
    (site_packages / "sitecustomize.py").write_text(SITECUSTOMIZE)
    try:
        create_wine_prefix(prefix, variables)
        yield folder / "python.exe", variables
    finally:
        subprocess.run(["wineserver", "--kill"], env=os.environ | variables, check=False)


def windows(options: Sequence[str]) -> None:
    """Run the tests of the library, the command and the files under Wine."""
    with wine_python() as (python, variables):
        tests = ("-m", "pytest", "-p", "no:pytest-qt", "--ignore=tests/widgets")
        run("wine", python, *tests, *(options or ["tests"]), variables=variables)


def widget(options: Sequence[str]) -> None:
    """Under Wine, take a screenshot of the demo's result, and run some tests of the widgets."""
    if not os.getenv("DISPLAY"):
        require("xvfb-run")
        screen = ("xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24")
        run(*screen, sys.executable, Path(__file__).resolve(), "widget", *options)
        return
    with wine_python() as (python, variables):
        command, picture = ("wine", python), HOME / "widget.png"
        run(*command, "-X", "faulthandler", "-c", SCREENSHOT, picture, variables=variables)
        print(f"Saved a screenshot as {picture}", flush=True)
        chosen = "copied or export or geometry_survives or mid_run or outputs_lie"
        tests = options or ["tests/widgets", "-k", chosen]
        # napari's complaints about PyQt5.
        ignored = ("-W", "ignore:System theme detection", "-W", "ignore:napari support for")
        run(*command, "-m", "pytest", *ignored, *tests, variables=variables)


def arm(options: Sequence[str]) -> None:
    """Replay the stored recipes on an emulated ARM64 processor."""
    require("micromamba", "qemu-aarch64", "uv")
    folder = HOME / "arm"
    create_conda_python(folder, "linux-aarch64", "sysroot_linux-aarch64=2.28")
    site_packages = folder / f"lib/python{OLDEST_PYTHON}/site-packages"
    install_foreign("aarch64-manylinux_2_28", site_packages, "hypothesis", "pytest", "pytest-xdist")
    emulator = ("qemu-aarch64", "-cpu", "neoverse-n1", "-E", f"LD_LIBRARY_PATH={folder / 'lib'}")
    system = ("-L", folder / "aarch64-conda-linux-gnu/sysroot")
    tests = options or ["tests/recipe", "-k", "stored_recipes"]
    # napari's plugin for pytest loads system libraries that are not there for ARM64.
    pytest = ("-m", "pytest", "--disable-plugin-autoload", "-p", "xdist")
    run(*emulator, *system, folder / f"bin/python{OLDEST_PYTHON}", *pytest, *tests)


def lowest(options: Sequence[str]) -> None:
    """Run the tests with each direct dependency at its lower bound."""
    require("uv")
    folder = HOME / "lowest"
    run("uv", "venv", "--quiet", "--clear", "--python", OLDEST_PYTHON, folder)
    where = ("--python", folder)
    pip_install(*where, "--requirements", PYPROJECT, *lower_bounds(), *test_requirements())
    install_project(*where)
    # Old versions of some dependencies use what new versions of others have deprecated.
    tests = ("-m", "pytest", "-W", "ignore::DeprecationWarning")
    run(folder / "bin/python", *tests, *(options or ["tests"]))


def bounds(_: Sequence[str]) -> None:
    """Print the lower bounds."""
    print(*lower_bounds(), sep="\n")


def resolve(*arguments: Word) -> dict[str, str]:
    """Return the version of each package that would be installed, or exit with the reason."""
    command = ("uv", "pip", "compile", "--no-header", "--no-annotate", *arguments)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return dict(pin.split("==") for pin in done.stdout.split())


def differing(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    """Return the packages that two resolutions have in different versions."""
    return [name for name, version in first.items() if second.get(name, version) != version]


def wheels(_: Sequence[str]) -> None:
    """Check that the versions which an installer prefers all have wheels."""
    require("uv")
    failed = False
    for platform, python in itertools.product(PLATFORMS, PYTHONS):
        print(f"{platform}, Python {python}: ", end="", flush=True)
        project = (PYPROJECT, "--extra", "qt")
        where = ("--python-platform", platform, "--python-version", python)
        from_wheels = resolve(*project, *where, "--only-binary", ":all:")
        names = differing(from_wheels, resolve(*project, *where))
        needed = ", ".join(f"{name} {from_wheels[name]}" for name in names)
        print(f"wheels only with {needed}" if names else "wheels")
        # Numba's only wheel for that pair is a beta, which we do not ask for.
        failed |= bool(names) and (platform, python) != (INTEL_MAC, "3.14")
    sys.exit(failed)


def beside(_: Sequence[str]) -> None:
    """Check that an older napari keeps the packages that it was installed with."""
    require("uv")
    failed = False
    for version, day, too_old in OLDER_NAPARIS:
        with tempfile.TemporaryDirectory() as folder:
            napari, pins = Path(folder, "napari.in"), Path(folder, "pins.txt")
            napari.write_text(f"napari[all]=={version}")
            # Like an installer, uv keeps the versions in its output file where it can.
            common = (napari, "--python-version", OLDEST_PYTHON, "--output-file", pins)
            before = resolve(*common, "--exclude-newer", day)
            replaced = differing(before, resolve(*common, PYPROJECT))
        print(f"napari {version} as on {day}: replaces {', '.join(replaced) or 'nothing'}")
        failed |= not too_old.issuperset(replaced)
    sys.exit(failed)


TASKS: dict[str, Callable[[Sequence[str]], None]] = {
    task.__name__: task for task in (windows, widget, arm, lowest, bounds, wheels, beside)
}


def main() -> None:
    """Run what was asked for."""
    task, *options = sys.argv[1:] or [""]
    if task not in TASKS:
        sys.exit(__doc__)
    TASKS[task](options)


if __name__ == "__main__":
    main()
