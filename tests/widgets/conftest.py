import base64
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from npe2 import PluginManager, PluginManifest

from napari_tvdenoise.restoration import Restoration


@pytest.fixture
def viewer(make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 740)
    if "napari-tvdenoise" not in (manager := PluginManager.instance()):
        manager.register(PluginManifest.from_distribution("napari-tvdenoise"))
    return viewer


@pytest.fixture
def dock(viewer, qtbot):
    """Open one of the plugin's widgets, as its menu entry does."""
    opened = []

    def open_widget(name="Denoise"):
        opened.append(viewer.window.add_plugin_dock_widget("napari-tvdenoise", name)[1])
        return opened[-1]

    return open_widget


@pytest.fixture
def settle(qtbot):
    """Wait until some widgets' background work has ended."""

    def wait(*owners):
        for _ in range(2):
            qtbot.wait(90)
            qtbot.waitUntil(lambda: not any(x.background.busy for x in owners), timeout=120_000)

    return wait


@pytest.fixture
def run(settle):
    """Press Run, and return the result's layer."""

    def press(panel):
        panel.run_button.native.click()
        settle(panel)
        assert panel.finished, panel.status.value
        return panel.finished[0].result

    return press


@pytest.fixture
def paste(tmp_path):
    """Give a line to a real shell, and return the arguments that ``tvdenoise`` would get."""
    (tmp_path / "arguments.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    python = Path(sys.executable)
    variables = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}

    def arguments(line, powershell=None):
        """Use the system's own shell, sh or cmd, unless a version of PowerShell is named."""
        line = line.replace("tvdenoise", f"{python.name} arguments.py", 1)
        if powershell:
            encoded = base64.b64encode(line.encode("utf-16-le")).decode()
            line = [powershell, "-NoProfile", "-EncodedCommand", encoded]
        printed = subprocess.check_output(line, shell=not powershell, cwd=tmp_path, env=variables)
        return json.loads(printed)

    return arguments


@pytest.fixture(autouse=True)
def solves(monkeypatch):
    """The windows that have been solved, none of them on the GUI thread."""
    windows, on_gui, solve = [], [], Restoration.__call__

    def recording(self, window, *rest):
        windows.append(window)
        on_gui.append(threading.current_thread() is threading.main_thread())
        solve(self, window, *rest)

    monkeypatch.setattr(Restoration, "__call__", recording)
    yield windows
    assert not any(on_gui)


@pytest.fixture
def noisy(volume, rng):
    return rng.normal(volume, 20).astype(np.float32)


@pytest.fixture
def picture(camera, rng):
    return rng.normal(camera, 20).astype(np.float32)
