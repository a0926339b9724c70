"""What a notebook shows of a result."""

import base64
import io
import sys
from pathlib import Path

import matplotlib.image
import pytest

STORED = Path(__file__).parent / "data" / "steady.h5"


def is_picture(png):
    return matplotlib.image.imread(io.BytesIO(png)).std() > 0.05


def test_figure_offers_its_picture_without_pyplot(example):
    png, size = example("spectrum").plot()._repr_png_()
    assert is_picture(png) and size["width"] < 1000


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """cell(code) runs in a new kernel, and returns what that shows."""
    manager = pytest.importorskip("jupyter_client.manager")
    pytest.importorskip("ipykernel")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    kernel = manager.KernelManager(transport="ipc", ip=str(tmp_path / "kernel"))
    kernel.kernel_spec.argv[0] = sys.executable
    kernel.start_kernel()
    client = kernel.client()
    client.start_channels()

    def cell(code):
        messages = []
        reply = client.execute_interactive(code, timeout=60, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [one["content"]["data"] for one in messages if "data" in one["content"]]

    try:
        client.wait_for_ready(timeout=60)
        yield cell
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_fresh_kernel_shows_a_table_and_one_picture(cell):
    (table,) = cell(f"import petscbte as bte\nresult = bte.load({str(STORED)!r})\nresult")
    assert "<td>6.8214</td>" in table["text/html"]
    for before in ("", "%matplotlib inline\n"):
        (picture,) = cell(before + "result.plot()")
        assert is_picture(base64.b64decode(picture["image/png"]))
