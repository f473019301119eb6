"""The real command, driven from the keyboard in a real Chromium."""

import base64
import io
import json
import re
import signal
import subprocess
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import compress
from pathlib import Path

import mne_bids
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from spdnet_lightning import Decoder, Files
from spdnet_lightning.results.tables import read_table
from tests.online.practice.scripted import SIMULATED, Page

PATIENCE_SECONDS = 180
QUICK = ["--cross", "0.3", "--imagery", "1", "--rest", "0.3"]
SFREQ = 250
WIDTH = 800

expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@pytest.fixture
def practice(command, tmp_path):
    """Start the command with short trials; returns its process and its page's address."""
    started = []

    def start(*flags):
        words = [*command, "practice", *QUICK, *flags]
        started.append(subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True))
        found = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in started[-1].stdout)
        return started[-1], next(filter(None, found))[0]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def visit(browser):
    """Open a tab. None may log an error or ask another address for anything."""
    context, faults = browser.new_context(viewport={"width": WIDTH, "height": 640}), []
    context.set_default_timeout(1000 * PATIENCE_SECONDS)

    def open_tab(address):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda one: one.url.startswith(address) or faults.append(one.url))
        page.goto(address)
        return page

    yield open_tab
    context.close()
    assert not faults


def start_trials(page):
    page.keyboard.press("2")
    expect(page.locator("#start")).to_be_enabled()
    page.keyboard.press("Space")


def wait_until(page, condition):
    """Let the trials run. If a busy computer starves the stream and they pause, go on."""
    resume = "stage.dataset.phase === 'idle' && start.textContent === 'Go on' && start.click()"
    page.wait_for_function(f"() => {condition} || ({resume}, false)", polling=50)


def wait_for_a_cue(page, n_saved):
    """Return while a cue shows, with at least ``n_saved`` trials reported as saved."""
    wait_until(page, f"parseInt(progress.textContent) >= {n_saved} && stage.dataset.phase == 'cue'")
    return int(page.inner_text("#progress").split()[0])


def read_runs(tmp_path):
    paths = mne_bids.find_matching_paths(tmp_path / "practice", extensions=".vhdr")
    return [mne_bids.read_raw_bids(path, verbose="error") for path in sorted(paths, key=str)]


def saved_trials(tmp_path):
    return Files(path=tmp_path / "practice", events=["left", "right"], window=(0, 1)).load()


def test_a_block_on_the_simulator_and_then_a_closed_tab_and_a_kill(practice, visit, tmp_path, cli):
    process, address = practice("--simulate", "--trials", "6")
    page = visit(address)
    expect(page.locator("#caveat")).to_contain_text("The signal is simulated")
    expect(page.locator("footer")).to_contain_text("not a medical device")
    expect(page.locator(".quality")).to_have_text(["✓ good"] * 3)
    expect(page.locator("#mu")).to_contain_text(re.compile(r"Mu peak at 1[012]"))

    start_trials(page)
    wait_until(page, "getComputedStyle(feedback).visibility === 'visible'")
    wait_until(page, "/Imagine squeezing your \\w+ hand/.test(centre.textContent)")
    wait_until(page, "!result.hidden")
    (stored,) = (tmp_path / "practice" / "derivatives").rglob("predictions.csv")
    table = read_table(stored)
    assert table["label"].tolist() == saved_trials(tmp_path).labels.tolist()
    assert table["label"].value_counts().to_dict() == {"left": 3, "right": 3}
    n_predicted = (table["predicted"] != "").sum()
    n_right = (table["label"] == table["predicted"]).sum()
    expect(page.locator("#accuracy")).to_contain_text(f"Block 1: {n_right} of {n_predicted} right")
    report = page.request.get(address + page.get_attribute("#report", "href"))
    assert report.ok and "before the model learned" in report.text()
    assert page.request.get(address + "figures/progress.pdf").body().startswith(b"%PDF")

    start_trials(page)
    n_shown = wait_for_a_cue(page, 1)
    page.locator("#start").press("Enter")
    expect(page.locator("#centre")).to_contain_text("Press Space to go on")
    expect(page.locator("#start")).to_be_focused()
    page.reload()
    expect(page.locator("#start")).to_have_text("Go on")
    expect(page.locator("#trials")).to_be_visible()
    page.close()
    page = visit(address)
    start_trials(page)
    n_shown = wait_for_a_cue(page, n_shown + 2)
    process.kill()
    process.wait()
    assert len(read_runs(tmp_path)) == 3 and len(saved_trials(tmp_path)) >= 6 + n_shown
    adapted, pretrained = Decoder.load(stored.parent), Decoder.load("left_right_hand")
    assert not adapted.classifier.head.weight.equal(pretrained.classifier.head.weight)
    assert cli("inspect", "practice").returncode == 0


def test_a_second_day_shows_the_history_and_a_round_is_played_with_the_keys(
    practice, visit, tmp_path
):
    yesterday = Page(tmp_path / "practice", caveat=SIMULATED, subject="anna", trials=10)
    yesterday.play(yesterday.block())
    (scans,) = tmp_path.rglob("*_scans.tsv")
    scans.write_text(re.sub(r"\d{4}-\d\d-\d\dT\d\d", "2020-03-01T12", scans.read_text()))

    process, address = practice("--simulate", "--subject", "Anna", "--trials=2", "--targets=2")
    page = visit(address)
    page.set_viewport_size({"width": 380, "height": 640})
    expect(page.locator("#person")).to_have_text("anna, session 2")
    expect(page.locator("#decoder")).to_contain_text("your model of session 1")
    page.get_by_role("button", name="Progress").click()
    expect(page.locator("#accuracy")).to_contain_text(re.compile(r"Your last block: \d+ of 10"))

    page.keyboard.press("4")
    page.locator("#rate").select_option("1")
    expect(page.locator("#expectation")).to_contain_text("about 1 a minute")
    page.locator("#play").click()
    for _ in range(2):
        expect(page.locator("#arena")).to_have_attribute("data-phase", "target")
        key = {"←": "ArrowLeft", "→": "ArrowRight"}[page.inner_text("#target")]
        page.keyboard.down(key)
        expect(page.locator("#arena")).to_have_attribute("data-phase", "release")
        page.keyboard.up(key)
    expect(page.locator("#round-score")).to_contain_text(re.compile("You hit [12] of 2 targets"))
    expect(page.locator("#rounds tr")).to_have_count(1)

    start_trials(page)
    wait_until(page, "!result.hidden")
    expect(page.locator("#reading")).to_contain_text("Over all blocks of 1 Mar and of")
    expect(page.locator("#blocks tr")).to_have_count(2)
    page.wait_for_function("() => chart.complete && chart.src.includes('version=2')")
    assert page.evaluate("() => chart.naturalWidth && document.body.scrollWidth") == 380

    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_SECONDS) == 0
    expect(page.locator("#report")).to_be_hidden()
    report = Path(page.inner_text("#report-file")).read_text("utf-8")
    assert "The progress of anna" in report and "2020-03-01" in report
    assert "Every round of targets" in report


@contextmanager
def amplifier(name):
    """Sends three unnamed channels of noise, and a fourth that holds each sample's true time."""
    lsl = pytest.importorskip("mne_lsl.lsl")
    stop = threading.Event()

    def send():
        outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "EEG", 4, SFREQ, "float64", name))
        rng, n_sent, started = np.random.default_rng(0), 0, time.monotonic()
        offset = np.median([lsl.local_clock() - time.monotonic() for _ in range(99)])
        while not stop.wait(0.04):
            due = int((time.monotonic() - started) * SFREQ)
            times, n_sent = started + np.arange(n_sent, due) / SFREQ, due
            samples = np.column_stack([rng.normal(0, 15, (len(times), 3)), times % 1000])
            outlet.push_chunk(samples, times + offset)

    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        stack.callback(pool.submit(send).result)
        stack.callback(stop.set)
        yield


def shows_cue(screenshot, box):
    """Only a cue has ink both at the top of ``box``, where the sign is, and at its bottom."""
    picture = Image.open(io.BytesIO(base64.b64decode(screenshot["args"]["snapshot"])))
    scaled = [edge * picture.width / WIDTH for edge in box]
    pixels = np.asarray(picture.convert("L").crop(scaled))
    rows = np.flatnonzero(pixels.min(1) < 150) / len(pixels)
    return bool(len(rows) and rows[0] < 0.6 and rows[-1] > 0.8)


def times_of_cue_frames(trace, box):
    """When each cue was drawn, by Chromium's trace and on the clock of ``time.monotonic``.

    The pixels tell which frame first holds a cue. The trace has two times for it, at which it was
    captured and presented. A busy computer can delay either record, so both are returned.
    """
    events = sorted(json.loads(trace)["traceEvents"], key=lambda event: event["ts"])
    pictures = [event for event in events if event["name"] == "Screenshot"]
    onsets = np.diff([int(shows_cue(picture, box)) for picture in pictures], prepend=0) > 0
    frames = {one["args"]["frame_sequence"]: one["ts"] for one in compress(pictures, onsets)}
    times, begun = list(frames.values()), {}
    for event in (event for event in events if event["name"] == "PipelineReporter"):
        key = event["pid"], event["id2"]["local"]
        if event["ph"] == "b":
            (begun[key],) = event["args"].values()
        elif (frame := begun.pop(key, {})).get("frame_sequence") in frames:
            times += [event["ts"]] * frame["state"].startswith("STATE_PRESENTED")
    return np.array(times) / 1e6


@pytest.mark.filterwarnings("ignore:Left out")
def test_all_four_steps_over_lsl_with_cues_on_time_and_then_a_lost_stream(
    practice, visit, browser, tmp_path
):
    name, hostile = f"<i>{uuid.uuid4().hex}", "<i>time"
    with amplifier(name):
        process, address = practice("--name", name, "--wait", "180", "--trials", "4")
        page = visit(address)
        expect(page.locator("#decoder")).to_contain_text("Starts with no model")
        page.get_by_label("Channel 1").fill(page.get_by_label("Channel 2").input_value())
        page.keyboard.press("Enter")
        expect(page.locator("#naming-error")).to_contain_text("occurs twice")
        page.reload()
        expect(page.locator("#decoder")).to_contain_text("Starts with no model")
        expect(page.locator("#naming-error")).to_be_hidden()
        for number, channel in enumerate(["C3", "Cz", "C4", hostile], 1):
            page.get_by_label(f"Channel {number}").fill(channel)
        page.keyboard.press("Enter")
        expect(page.locator("#decoder")).to_contain_text("Starts from left_right_hand")
        expect(page.locator(".quality")).to_have_text(["✓ good"] * 3 + ["— flat"])
        expect(page.locator("#source")).to_contain_text(name)
        expect(page.locator("#caveat")).to_be_hidden()

        page.get_by_role("button", name="Go to the trials").press("Enter")
        left, top, width, _ = page.locator("#centre").bounding_box().values()
        categories = [
            f"disabled-by-default-devtools.{one}" for one in ("screenshot", "timeline.frame")
        ]
        browser.start_tracing(page=page, screenshots=True, categories=categories)
        start_trials(page)
        wait_until(page, "!result.hidden")
        drawn = times_of_cue_frames(browser.stop_tracing(), (left, top, left + width, top + 100))
        recorded = [
            1e6 * run.get_data(hostile)[0, round(note["onset"] * SFREQ)]
            for run in read_runs(tmp_path)
            for note in run.annotations
            if note["description"] in ("left", "right")
        ]
        errors = np.abs((np.subtract.outer(recorded, drawn) + 500) % 1000 - 500).min(1)
        print(f"Recorded cues lie {(1000 * errors).round()} ms from the drawn ones.")
        assert len(errors) == 4 and errors.max() < 0.03

        expect(page.locator("#accuracy")).to_contain_text(re.compile(r"\d of \d right"))
        start_trials(page)
        n_shown = wait_for_a_cue(page, 1)
    expect(page.locator("#problem")).to_contain_text("The signal is lost")
    expect(page.locator("#start")).to_be_disabled()
    assert len(saved_trials(tmp_path)) >= 4 + n_shown
    process.send_signal(signal.SIGINT)
    assert "before learning" in process.communicate(timeout=PATIENCE_SECONDS)[0]
    assert process.returncode == 0
