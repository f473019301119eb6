"""Learning a rest detector from recordings."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.rest import RestDetector
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import REST, Span, cued_spans
from spdnet_lightning.online.decoder import for_headset
from spdnet_lightning.online.pacing import Pacer
from spdnet_lightning.online.replay import check_continuous
from spdnet_lightning.online.rest import detector_for
from spdnet_lightning.online.rest_features import TangentVectors, on_channels, rows_of
from spdnet_lightning.online.rest_learning import (
    FEWEST_TASKS,
    LONGEST_REST_SECONDS,
    N_FOLDS,
    RestLearner,
    for_anyone,
)
from spdnet_lightning.online.window import SlidingWindow

STEP_SECONDS = 0.5
SCREENED_SECONDS = 2.0


def learn_rest(
    decoder: Decoder,
    recordings: Iterable[Recording],
    epoching: Epoching | None = None,
    allow_flat: tuple[str, ...] = (),
) -> Decoder:
    """A copy of the decoder with a rest detector, learned from continuous recordings.

    The detector reads every electrode that all the recordings have. Rest is the time between cued
    trials, any event or class called ``rest``, and the whole of a recording that has no cues.
    Rest alone can only tune a detector that the model already has. Recordings of several subjects
    give a detector for anyone.

    Args:
        decoder: The model, whose own detector is the starting point if it has one.
        recordings: For example ``Files(...).recordings(subject, None)``.
        epoching: The cues and the trials' window; by default the model's.
        allow_flat: Channels that may be flat.
    """
    info, options = decoder.info, OnlineConfig(allow_flat=allow_flat)
    by_subject: dict[str, list[Recording]] = defaultdict(list)
    for recording in recordings:
        check_continuous(recording)
        by_subject[recording.subject].append(recording)
    cues = epoching or info.epoching
    found = (_learn_one_person(own, decoder, cues, options) for own in by_subject.values())
    learned = [detector for detector in found if detector]
    if learned:
        detector = learned[0] if len(by_subject) == 1 else for_anyone(learned)
        return copy.deepcopy(decoder).with_info(rest=detector)
    need = (
        f"A rest detector needs at least {N_FOLDS + 1} cued trials with a clean signal and 2 s of "
        f"rest between them, and {FEWEST_TASKS} of them must be of a task. Give more recordings, "
        "or check the `events`."
    )
    if info.rest is None:
        raise InputError(need)
    warn(f"The model's own rest detector is used unchanged. {need}")
    return copy.deepcopy(decoder)


def _learn_one_person(
    recordings: Sequence[Recording], decoder: Decoder, epoching: Epoching, options: OnlineConfig
) -> RestDetector | None:
    first = recordings[0]
    model, options = for_headset(decoder, first.channels, options, first.signals, first.sfreq)
    info = model.info
    start = detector_for(info, first.channels, will_learn=True)
    for recording in recordings:
        shared = [start.channels[own] for own in rows_of(start, recording.channels)]
        start = on_channels(start, shared or start.channels)
    learner = RestLearner(start)
    for recording in recordings:
        for span in cued_spans(recording.events, epoching, info) or _as_rest(recording):
            learner.add_trial(*span)
        _play(recording, info, start, learner, options)
    return learner.fit()


def _as_rest(recording: Recording) -> list[Span]:
    onsets = np.arange(0, recording.seconds, LONGEST_REST_SECONDS).tolist()
    return [Span(REST, onset, onset + LONGEST_REST_SECONDS) for onset in onsets]


def _play(
    recording: Recording,
    info: DecoderInfo,
    start: RestDetector,
    learner: RestLearner,
    options: OnlineConfig,
) -> None:
    """Show the learner the windows of a recording that live decoding would not abstain on."""
    sfreq, rate = recording.sfreq, info.layout.sfreq
    # Where the model does not recentre, hum is left in as it was in training.
    mismatch = None if info.recentre else lambda _: 0.0
    length, step = round(SCREENED_SECONDS * rate), math.ceil(STEP_SECONDS * rate)
    window = SlidingWindow(info, sfreq, recording.channels, length, options, mismatch)
    vectors = TangentVectors(start, sfreq, recording.channels, options.memory)
    for block in Pacer(sfreq, window.ratio, step, step, options.max_gap).blocks(recording.signals):
        window.extend(block)
        vectors.extend(block)
        is_clean = not isinstance(window.read(block.stop), str)
        if is_clean and (vector := vectors.vector(step / rate)) is not None:
            learner.observe(block.time, vector)
        learner.collect()
    learner.finish_recording()
