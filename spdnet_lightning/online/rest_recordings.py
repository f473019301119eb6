"""Learning a rest detector from recordings."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from spdnet_lightning.core.errors import InputError
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.recording import Recording
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.cues import Span, cued_spans
from spdnet_lightning.online.pacing import Pacer
from spdnet_lightning.online.replay import check_continuous
from spdnet_lightning.online.rest import (
    FEWEST_OF_A_TASK,
    LONGEST_REST_SECONDS,
    N_FOLDS,
    REST,
    BandPowers,
    RestLearner,
    untrained_detector,
)
from spdnet_lightning.online.window import SlidingWindow

STEP_SECONDS = 0.25


def learn_rest(
    decoder: Decoder,
    recordings: Iterable[Recording],
    epoching: Epoching | None = None,
    allow_flat: tuple[str, ...] = (),
) -> Decoder:
    """A copy of the decoder with a rest detector, learned from continuous recordings.

    Rest is the time between cued trials, events or a class called ``rest``, and the whole of a
    recording that has no cues. Rest alone can only tune a detector that the model already has.
    Recordings of several subjects give a detector for anyone.

    Args:
        decoder: The model, whose own detector is the starting point if it has one.
        recordings: For example ``Files(...).recordings(subject, None)``.
        epoching: The cues and the trials' window; by default the model's.
        allow_flat: Channels that may be flat.
    """
    info = decoder.info
    start = info.rest or untrained_detector(info)
    learners: dict[str, RestLearner] = defaultdict(lambda: RestLearner(start, info.classes))
    powers = BandPowers(start, info.layout)
    for recording in recordings:
        check_continuous(recording)
        spans = cued_spans(recording.events, epoching or info.epoching, info)
        _play(recording, spans, info, powers, learners[recording.subject], allow_flat)
    people = list(learners.values())
    detector = people[0].detector() if len(people) == 1 else RestLearner.pooled(people)
    if detector is None:
        raise InputError(
            f"A rest detector needs at least {N_FOLDS + 1} cued trials, {FEWEST_OF_A_TASK} of "
            "each class, with a clean signal and 2 s of rest between them. Give more recordings, "
            "or check the `events`."
        )
    return copy.deepcopy(decoder).with_info(rest=detector)


def _play(
    recording: Recording,
    spans: list[Span],
    info: DecoderInfo,
    powers: BandPowers,
    learner: RestLearner,
    allow_flat: tuple[str, ...],
) -> None:
    """Pass a recording through the online filter and gates, and learn from its clean windows."""
    # Where the model does not recentre, hum is left in as it was in training.
    mismatch = None if info.recentre else lambda _: 0.0
    sfreq, options = recording.sfreq, OnlineConfig(allow_flat=allow_flat)
    window = SlidingWindow(info, sfreq, recording.channels, powers.n_samples, options, mismatch)
    if not spans:
        onsets = np.arange(0, recording.seconds, LONGEST_REST_SECONDS).tolist()
        spans = [Span(REST, onset, onset + LONGEST_REST_SECONDS) for onset in onsets]
    for span in spans:
        learner.add_trial(*span)
    step = math.ceil(STEP_SECONDS * info.layout.sfreq)
    pacer = Pacer(sfreq, info.preprocessing.rate_ratio(sfreq), step, step, options.max_gap)
    for block in pacer.blocks(recording.signals):
        window.extend(block)
        if not isinstance(found := window.read(block.stop), str):
            learner.observe(block.time, step / info.layout.sfreq, powers(found))
        while learner.has_stretch:
            learner.learn_stretch()
    learner.finish_recording()
