"""The pages in a real browser, and the logs in a real TensorBoard."""

import json
import re
import shutil
import subprocess
import sys
import time
import urllib.request

import pytest

from tests.results.reports.reading import CLASSES, DATASET, drawn


@pytest.mark.parametrize("kind", ["run", "study"])
def test_a_page_opens_by_itself_without_errors_or_requests(kind, browser, request, tmp_path):
    folder = request.getfixturevalue(kind).folder
    address = shutil.copy(folder / "report.html", tmp_path / "alone.html").as_uri()
    page, requests, problems = browser.new_page(viewport={"width": 1024, "height": 768}), [], []
    page.on("request", lambda one: requests.append(one.url))
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.goto(address)
    assert not problems
    assert [url for url in requests if not url.startswith("data:")] == [address]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(drawn(folder)) and all(widths)
    assert page.evaluate("document.documentElement.scrollWidth") <= 1024
    assert not page.locator("pre").is_visible()
    page.get_by_role("link", name="Settings").click()
    assert page.locator("pre").is_visible()
    assert DATASET in page.inner_text("h1") and not page.locator("script, i, u").count()


@pytest.fixture
def tensorboard(run):
    """Ask a TensorBoard on the run's folder for a path's JSON."""
    flags = ["--logdir", run.folder, "--host", "127.0.0.1", "--port", "0", "--load_fast", "false"]
    command = [sys.executable, "-m", "tensorboard.main", *flags]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in server.stderr)
            address = next(filter(None, found))[0]
            yield lambda path: json.load(opener.open(address + path, timeout=60))
        finally:
            server.kill()


def test_tensorboard_lists_the_curves_and_the_maps(tensorboard):
    for _ in range(300):
        if len(images := tensorboard("data/plugin/images/tags").get(".", {})) == len(CLASSES):
            break
        time.sleep(0.1)
    assert set(images) == {f"gradcam/{name}" for name in CLASSES}
    assert {"train_loss", "train_auc", "cv_val_loss", "cv_val_auc"} <= set(
        tensorboard("data/plugin/scalars/tags")["."]
    )
