"""A sender that imitates the habits of real devices, on loopback or on a simulated clock.

Where each habit comes from:

- muselsl (muselsl/lsl_outlet.py, stream.py, constants.py): chunks of 12 samples, stamped in Unix
  time unless --lsltime is given. Its EEG, ACC and PPG streams share one name and one source ID.
- OpenBCI GUI (NetworkStreamOut.pde, W_Networking.pde): float32 chunks without stamps, labels or
  units. Every stream has the type EEG by default, even the markers, which come at the board's rate.
- BrainVision RDA connector (mainwindow.cpp): markers are text, as "mk" + count + "=" + description.
  It passes the recorder's bytes on unchanged.
- Emotiv (Emotiv/labstreaminglayer, README): markers are three doubles, labelled MarkerTime,
  MarkerValue and CurrentTime.
- Neurosity's stamps in milliseconds are as users report them. They were not seen in its source.
- A stall holds samples back and then delivers them all, and liblsl stamps them when they are sent.
"""

import threading
import time
from dataclasses import dataclass

import numpy as np

SFREQ = 128
CHANNELS = ("C3", "Cz", "C4")


@dataclass(frozen=True)
class Habits:
    """``stall`` is (every, for) and ``loses`` is (from, to), in seconds."""

    chunk: int = 4
    stall: tuple[float, float] = (1, 0)
    loses: tuple[float, float] = (0, 0)
    has_counter: bool = False
    stamps: str = "when sent"
    unit: str | None = "microvolts"
    gain: float = 1.0
    has_labels: bool = True
    markers: str = "text"
    siblings: tuple[str, ...] = ()

    @property
    def channels(self):
        return (*CHANNELS, "Counter") if self.has_counter else CHANNELS

    @property
    def events(self):
        """What the markers of the two classes are called, once they have been read."""
        names = {"rda": ("S  1", "S  2"), "cp1252": ("gauche é", "droite é")}
        return dict(zip(names.get(self.markers, "12"), ("left_hand", "right_hand"), strict=True))

    def deliveries(self, signals):
        """Each chunk as (seconds until it is sent, its samples' numbers, its rows)."""
        rows = np.vstack([self.gain * signals, np.arange(signals.shape[1]) % 256])
        for first in range(0, signals.shape[1] - self.chunk + 1, self.chunk):
            numbers = np.arange(first, first + self.chunk)
            due, (every, length) = numbers[-1] / SFREQ, self.stall
            if not self.loses[0] <= first / SFREQ < self.loses[1]:
                sent = max(due, due // every * every + length)
                yield sent, numbers, rows[: len(self.channels), numbers]

    def stamp(self, numbers, start, now, unix_zero):
        """The stamps of a chunk that is sent ``now``, in a stream that began at ``start``."""
        before_newest = (numbers - numbers[-1]) / SFREQ
        return {
            "when sent": now + before_newest,
            "all alike": now + 0 * before_newest,
            "when sampled": start + numbers / SFREQ,
            "unix": start + numbers / SFREQ - unix_zero,
            # Only the newest sample has a stamp, and liblsl counts back from it in seconds.
            "unix milliseconds": 1000 * (now - unix_zero) + before_newest,
            "microseconds since power-on": 1e6 * (500 + numbers / SFREQ),
        }[self.stamps]


DEVICES = {
    "bluetooth": Habits(stall=(2, 0.15), markers="1.0"),
    "large chunks": Habits(chunk=SFREQ, stamps="all alike", markers="cp1252"),
    "muselsl": Habits(chunk=12, stamps="unix", siblings=("ACC", "PPG")),
    "neurosity": Habits(chunk=16, stamps="unix milliseconds"),
    "openbci gui": Habits(chunk=10, unit=None, has_labels=False, markers="sampled"),
    "brainvision rda": Habits(stamps="when sampled", markers="rda"),
    "emotiv": Habits(has_counter=True, loses=(0.5, 0.8), markers="three channels"),
    "volts, undeclared": Habits(unit=None, gain=1e-6, stamps="microseconds since power-on"),
}


class _Cp1252(str):
    def encode(self, *_):
        return super().encode("cp1252")


class Sender:
    """Offers a signal and its cues as LSL streams. :meth:`start` plays them in real time."""

    def __init__(self, lsl, name, habits):
        self._lsl, self._habits, self._stop = lsl, habits, threading.Event()
        info = lsl.StreamInfo(name, "EEG", len(habits.channels), SFREQ, "float32", name)
        if habits.has_labels:
            info.set_channel_names(habits.channels)
        if habits.unit:
            info.set_channel_units(habits.unit)
        self._signal = lsl.StreamOutlet(info)
        self._siblings = [
            lsl.StreamOutlet(lsl.StreamInfo(name, kind, 3, 52, "float32", name))
            for kind in habits.siblings
        ]
        layout = {
            "sampled": ("EEG", 1, SFREQ, "float32"),
            "three channels": ("Markers", 3, 0, "float64"),
        }.get(habits.markers, ("Markers", 1, 0, "string"))
        info = lsl.StreamInfo(f"{name}-cues", *layout, f"{name}-cues")
        if habits.markers == "three channels":
            info.set_channel_names(["MarkerTime", "MarkerValue", "CurrentTime"])
        self._markers = lsl.StreamOutlet(info)

    def start(self, signals, cues):
        """``cues`` maps a sample's number to the code 1 or 2."""
        self.began = self._lsl.local_clock()
        plans = [(self._send_signal, list(self._habits.deliveries(signals)))]
        if self._habits.markers == "sampled":
            codes = np.array([[cues.get(n, 0) for n in range(signals.shape[1])]] * 3)
            plans.append((self._send_sampled, list(self._habits.deliveries(codes))))
        else:
            plans.append((self._send_marker, [(n / SFREQ, n, code) for n, code in cues.items()]))
        self._threads = [threading.Thread(target=self._play, args=plan) for plan in plans]
        for thread in self._threads:
            thread.start()

    def stop(self):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _play(self, send, plan):
        for due, *content in plan:
            if self._stop.wait(max(self.began + due - self._lsl.local_clock(), 0)):
                return
            send(*content)

    def _send_signal(self, numbers, rows):
        now = self._lsl.local_clock()
        stamps = self._habits.stamp(numbers, self.began, now, now - time.time())
        self._signal.push_chunk(np.ascontiguousarray(rows.T, np.float32), stamps)

    def _send_sampled(self, _, rows):
        self._markers.push_chunk(np.ascontiguousarray(rows[:1].T, np.float32))

    def _send_marker(self, number, code):
        sample = {
            "text": [str(code)],
            "1.0": [f"{code}.0"],
            "rda": [f"mk{number}=S  {code}"],
            "cp1252": [_Cp1252(list(self._habits.events)[code - 1])],
            "three channels": np.array([time.time(), code, time.time()]),
        }[self._habits.markers]
        self._markers.push_sample(sample, self.began + number / SFREQ)
