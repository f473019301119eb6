"""The rest detector, and commands."""

import re
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import Ridge

from spdnet_lightning import DataWarning, Decoder, Files, InputError, OnlineDecoder, Simulator
from spdnet_lightning.data.sources.simulator import SimulatedPerson
from spdnet_lightning.online.commands import Trigger
from spdnet_lightning.online.config import OnlineConfig
from spdnet_lightning.online.decision import Decision
from spdnet_lightning.online.pacing import Block
from spdnet_lightning.online.replay import ReplaySource
from spdnet_lightning.online.rest_features import TangentVectors, blank_detector
from spdnet_lightning.online.rest_learning import RestLearner
from spdnet_lightning.online.rest_recordings import learn_rest
from spdnet_lightning.online.streaming import decoder_for, stream
from spdnet_lightning.online.untrained import untrained_decoder
from tests.online.conftest import PERSON

SFREQ = 128
MOTOR = ("C3", "Cz", "C4")
CAP = ("F3", *MOTOR, "P3", "P4", "ECG")
BLANK = blank_detector(MOTOR, MOTOR, 3)


@pytest.fixture(scope="module")
def with_rest(decoder):
    return learn_rest(decoder, [next(PERSON.recordings("1", None))])


@pytest.fixture(scope="module")
def resting():
    """Five minutes in which the same person imagines nothing."""
    idle = Simulator(sessions=1, trials=75, duration=2, weakening=0, mu_shift=0)
    return replace(next(idle.recordings("1", None)), events=())


def intent_auc(made, recording):
    intent = {one.time: one.intent for one in made if one.intent is not None}
    task, rest = (
        np.array([intent[t] for e in recording.events[5:-1] if (t := e.onset + lag) in intent])
        for lag in (2.5, 4.5)
    )
    return (task[:, None] > rest).mean()


def fired(letters, detector, classes=("a", "b"), **options):
    """A capital is a class above the threshold, a small letter one just under it, - a blink."""
    trigger, outputs = Trigger(classes, OnlineConfig(**options), detector), []
    for letter in letters:
        label = {"-": None, " ": classes[0]}.get(letter, letter.lower())
        score = trigger.threshold + (0.1 if letter.isupper() else -0.1 if letter.islower() else -1)
        probabilities = np.array([name == label for name in classes]) * 1.0
        decision = Decision(0.0, probabilities, label, None)
        decision.intent = NormalDist().cdf(score) if detector else None
        outputs.append(trigger(decision, 0.1))
    return tuple("".join(name or " " for name in names) for names in zip(*outputs, strict=True))


def test_without_a_detector_a_class_that_is_held_fires_again_after_a_pause():
    commands, _ = fired("AA-BBBBBBBBAAAAA--", None, dwell=0.2, refractory=0.5)
    assert commands == "     b    b    a  "


def test_a_bout_gives_one_command_through_dips_and_blinks_and_another_if_its_class_changes():
    commands, held = fired("AAAaa-AAAABABBBB  BBB", BLANK, dwell=0.2, refractory=0.3)
    assert commands == "  a           b     b"
    assert held == "  aaa aaaaaaaabb    b"


def test_one_task_against_rest_fires_at_once_whatever_the_classifier_says():
    trigger = Trigger(("grasp", "rest"), OnlineConfig(), BLANK)
    decision = Decision(0.0, np.array([0.1, 0.9]), "rest", None)
    decision.intent = 0.999
    assert trigger(decision, 0.1) == ("grasp", "grasp")


def test_the_vector_points_where_pyriemanns_tangent_vector_does():
    from pyriemann.tangentspace import TangentSpace

    rng = np.random.default_rng(0)
    signals = rng.normal(size=(3, 3)) @ rng.normal(size=(3, 300 * SFREQ))
    changed = np.diag([1.3, 1, 0.7]) @ signals[:, -100 * SFREQ :]
    vectors = TangentVectors(BLANK, SFREQ, BLANK.channels, memory=1e9)
    for second in np.split(signals, 300, axis=1):
        vectors.extend(Block(second, None, 0, 0.0, True))
        vectors.vector(1.0)
    found = []
    for second in np.split(changed, 100, axis=1):
        vectors.extend(Block(second, None, 0, 0.0, True))
        found.append(vectors.vector(0.0))  # No new signal, so no mean moves.
    expected = TangentSpace().fit(np.cov(signals)[None]).transform(np.cov(changed)[None])[0]
    assert np.corrcoef(np.mean(found, 0), np.tile(expected, 3))[0, 1] > 0.95


def test_the_weights_are_those_of_a_ridge_regression():
    rng, learner = np.random.default_rng(0), RestLearner(BLANK)
    mixing, pattern = rng.normal(size=(18, 18)), rng.normal(size=18)
    rows, is_task = [], []
    for onset in range(0, 400, 10):
        learner.add_trial("a", onset, onset + 4)
        for time in (onset + 3, onset + 8):
            is_task.append(time == onset + 3)
            rows.append(mixing @ rng.normal(size=18) + (is_task[-1] - 0.5) * pattern)
            learner.observe(time, rows[-1])
    learner.add_trial("a", 400, 404)
    learner.finish_recording()
    penalty = 3 * len(rows) * np.mean(np.square(rows))
    ridge = Ridge(penalty, fit_intercept=False).fit(rows, 4 * (np.array(is_task) - 0.5))
    np.testing.assert_allclose(learner.fit().weights, ridge.coef_, atol=0.02 * ridge.coef_.max())


def test_it_tells_rest_from_imagery_on_another_day_and_is_stored(with_rest, decoder, recording):
    stored = Decoder.from_bytes(with_rest.to_bytes(), "the model")
    assert stored.info.rest == with_rest.info.rest and decoder.info.rest is None
    made = OnlineDecoder(stored, interval=0.5).push(recording.signals)
    assert intent_auc(made, recording) > 0.8
    plain = OnlineDecoder(decoder, interval=0.5).push(recording.signals)
    assert [one[2:] for one in made] == [one[2:] for one in plain]


def test_a_detector_from_other_people_serves_a_new_one(decoder, recording):
    others = Simulator(subjects=3, trials=15, duration=2, weakening=0.6, seed=1)
    recordings = [next(others.recordings(name, None)) for name in others.subject_names()]
    pooled = learn_rest(decoder, recordings)
    assert not pooled.info.rest.is_personal
    made = OnlineDecoder(pooled, interval=0.5).push(recording.signals)
    assert intent_auc(made, recording) > 0.8


def test_rest_alone_changes_no_weight_of_a_detector(with_rest, resting):
    minute = replace(resting, signals=resting.signals[:, : 60 * SFREQ])
    before, after = with_rest.info.rest, learn_rest(with_rest, [minute]).info.rest
    assert after.weights == before.weights and after.spread != before.spread


@pytest.fixture(scope="module")
def switch():
    """A brain switch on three channels that learned in use, from 16 trials on a cap of six."""
    person = SimulatedPerson(["right", "rest"], CAP[:-1], SFREQ)
    online = OnlineDecoder(
        untrained_decoder(["right", "rest"], MOTOR, SFREQ), SFREQ, CAP, learn=True, interval=0.25
    )
    assert not online.can_tell_rest
    for number in range(16):
        label, start = ("right", "rest")[number % 2], 8 * number
        person.imagine(label, start + 4, 4)
        online.cue(label, start + 4)
        online.push(with_ecg(person.signals(start * SFREQ, (start + 8) * SFREQ)))
    assert online.can_tell_rest
    return online.adapted()


def with_ecg(signals):
    return np.vstack([signals, np.zeros(signals.shape[1])])


def holding(seconds=60):
    """A new day, on which the imagery is held from 30 s to 45 s."""
    person = SimulatedPerson(["right", "rest"], CAP[:-1], SFREQ, seed=1)
    person.imagine("right", 30, 15)
    return with_ecg(person.signals(0, seconds * SFREQ))


def assert_held_once(made):
    assert [one.command for one in made if one.command and 30 < one.time < 48] == ["right"]
    assert {one.held for one in made if 33 < one.time < 45} == {"right"}
    assert {one.held for one in made if 49 < one.time < 55} == {None}


def test_a_brain_switch_reads_every_electrode_and_is_held_steadily(switch):
    assert set(switch.info.rest.channels) == set(CAP[:-1])
    assert_held_once(OnlineDecoder(switch, SFREQ, CAP, false_activations=0.5).push(holding()))


@pytest.mark.parametrize("gain", [0, 100, np.nan])
def test_a_bad_electrode_that_the_classifier_does_not_need_is_left_out(gain, switch):
    signals = holding()
    signals[0, 10 * SFREQ :] *= gain
    online = OnlineDecoder(switch, SFREQ, CAP, false_activations=0.5, interval=0.25)
    with pytest.warns(DataWarning, match="leaves out F3"):
        assert_held_once(online.push(signals))


def test_a_signal_with_fewer_electrodes_another_rate_and_strong_hum_still_switches(switch):
    signals = signal.resample_poly(holding()[1:5], 500, SFREQ, axis=1)
    signals[3] += 3000 * np.sin(2 * np.pi * 50 / 500 * np.arange(signals.shape[1]))
    with pytest.warns(DataWarning, match="lacks F3, P4"):
        online = OnlineDecoder(switch, 500, CAP[1:5], false_activations=0.5, interval=0.25)
    assert_held_once(online.push(signals))


def test_the_rate_of_false_commands_is_the_one_asked_for_and_can_be_changed(switch):
    person = SimulatedPerson(["right", "rest"], CAP[:-1], SFREQ, seed=2)
    online = OnlineDecoder(switch, SFREQ, CAP, false_activations=0.5, interval=0.25)
    made = online.push(with_ecg(person.signals(0, 300 * SFREQ)))
    assert online.commands_at(0.5, made) == [one.command for one in made]
    # The simulator's score moves faster than a person's, and 16 trials fix a rate only roughly.
    counts = [sum(map(bool, online.commands_at(rate, made))) for rate in (0.5, 2, 4)]
    assert counts[0] <= 5 <= counts[1] <= 20 <= counts[2] <= 40
    before, online.false_activations = online.intent_threshold, 4
    assert online.intent_threshold < before
    with pytest.raises(InputError, match="false_activations"):
        online.false_activations = 0


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_a_real_persons_grasps_are_caught_by_electrodes_that_the_model_lacks(public_data):
    events = {"OVTK_GDF_Right": "grasp", "OVTK_GDF_Tongue": "rest"}
    path = public_data / "imagery_or_rest" / "sub-05_run-{run}.edf"
    files = Files(path=path, runs=["2", "3"], events=events, window=4)
    first, second = files.recordings(files.subject_names()[0], None)
    model = untrained_decoder(["grasp", "rest"], MOTOR, first.sfreq)
    model = learn_rest(model, [first], files.epoching())
    source = ReplaySource(second, np.inf, files.epoching())
    online = decoder_for(source, model, interval=0.4, learn=True, false_activations=1)
    score = stream(source, online).command_score
    assert len(model.info.rest.channels) == 15
    assert len(score.latencies) >= 12 and score.n_false_activations <= score.rest_seconds / 40


def test_a_class_called_rest_is_never_a_command(decoder, recording):
    renamed = Decoder.from_bytes(decoder.to_bytes(), "the model")
    renamed.info = decoder.info.model_copy(update={"classes": ("left_hand", "Rest")})
    made = OnlineDecoder(renamed, interval=0.5).push(recording.signals[:, : 60 * SFREQ])
    assert "Rest" in {one.label for one in made}
    assert {one.command for one in made} == {None, "left_hand"}


def test_rest_alone_or_too_few_trials_give_no_detector(decoder, recording, resting):
    for few in (
        replace(recording, signals=recording.signals[:, : 14 * SFREQ]),
        replace(resting, signals=resting.signals[:, : 60 * SFREQ]),
    ):
        with pytest.raises(InputError, match="at least 6 cued trials"):
            learn_rest(decoder, [few])


def test_the_command_learns_rest_first(cli, model_file, recording_file):
    first_day = recording_file.with_name("sub-1_ses-1_raw.fif")
    flags = ["--rest", first_day, "--interval", 0.5, "--false_activations", 4]
    done = cli("stream", model_file, "--replay", first_day, *flags)
    assert "of 40 trials hit" in done.stderr and "trained on 40 of them" in done.stderr
    table = re.findall(r"^ +([\d.]+) +(\d+)% +([\d.]+) ", done.stderr, re.MULTILINE)
    assert [row[0] for row in table] == ["0.25", "0.5", "1", "2", "4"]
    assert f"{round(int(table[-1][1]) * 0.4)} of 40 trials hit" in done.stderr
