"""Cues, and learning from them while in use."""

import json
from dataclasses import replace

import numpy as np
import pytest

from spdnet_lightning import DataWarning, Decoder, InputError, OnlineDecoder
from spdnet_lightning.online.replay import ReplaySource
from spdnet_lightning.online.streaming import decisions, decoder_for
from spdnet_lightning.online.untrained import untrained_decoder

SFREQ = 128
SWAPPED = {"left_hand": "right_hand", "right_hand": "left_hand"}


def play(decoder, recording, **options):
    source = ReplaySource(recording, np.inf)
    online = decoder_for(source, decoder, **{"interval": 0.5, "artefacts": 0, **options})
    return online, [one.trial for one in decisions(source, online) if one.trial]


def right(trials):
    return np.mean([trial.predicted == trial.label for trial in trials])


def swapped(recording, first=0):
    later = (event._replace(name=SWAPPED[event.name]) for event in recording.events[first:])
    return replace(recording, events=(*recording.events[:first], *later))


def test_without_learning_each_cued_trial_is_predicted_as_from_the_file(
    decoder, recording, recording_file
):
    online, trials = play(decoder, recording)
    assert [trial[:2] for trial in trials] == [(e.onset, e.name) for e in recording.events]
    found = [trial.probabilities for trial in trials]
    np.testing.assert_allclose(found, decoder.predict_proba(recording_file), atol=1e-6)
    assert online.n_learned == 0


def test_a_trial_is_predicted_before_its_label_is_used(decoder, recording):
    true, false = (
        np.array([trial.probabilities for trial in play(decoder, one, learn=True)[1]])
        for one in (recording, swapped(recording, first=5))
    )
    assert np.array_equal(true[:6], false[:6]) and not np.allclose(true[6], false[6])


def test_a_wrong_model_is_put_right_saved_and_itself_left_alone(decoder, recording, tmp_path):
    before, other = decoder.to_bytes(), swapped(recording)
    online, trials = play(decoder, other, learn=True)
    assert right(play(decoder, other)[1]) < 0.2 and right(trials[20:]) > 0.7
    online.save(tmp_path / "adapted.safetensors")
    adapted = Decoder.load(tmp_path / "adapted.safetensors")
    assert right(play(adapted, other)[1]) > 0.85 and adapted.info.rest
    assert online.n_learned == 40 and decoder.to_bytes() == before


@pytest.mark.parametrize("window", [None, 1])
def test_with_no_model_it_waits_for_each_class_and_then_decodes(window, recording):
    blank = untrained_decoder(list(SWAPPED), recording.channels, SFREQ, 2)
    online, trials = play(blank, recording, learn=True, window=window)
    n_waiting = 1 + max([e.name for e in recording.events].index(name) for name in SWAPPED)
    assert {trial.reason for trial in trials[:n_waiting]} == {"waiting for a trial of each class"}
    assert all(trial.predicted for trial in trials[n_waiting:]) and right(trials[10:]) > 0.7
    saved = Decoder.from_bytes(online.adapted().to_bytes(), "the model")
    assert saved.info.layout == blank.info.layout and right(play(saved, recording)[1]) > 0.85


def test_spoilt_late_and_cancelled_trials_are_not_learned(decoder, signals):
    signals[1, 3 * SFREQ] = np.nan
    online = OnlineDecoder(decoder, learn=True)
    online.cue("left_hand", 2)
    made = online.push(signals[:, : 9 * SFREQ], latest_only=True)
    online.cue("left_hand", 8)
    online.cancel_cues()
    online.cue("Right_Hand", 6)
    made += online.push(signals[:, 9 * SFREQ :])
    online.cue("left_hand", 11)
    made.append(online.interrupt("cable out", 14))
    reasons = [one.trial.reason for one in made if one.trial]
    assert reasons == ["missing samples in Cz", "the cue came too late", "cable out"]
    assert online.n_learned == 0


def test_bad_cues_are_refused(decoder):
    with pytest.raises(InputError, match="not 'feet'"):
        OnlineDecoder(decoder).cue("feet", 1)
    with pytest.raises(InputError, match="finite time"):
        OnlineDecoder(decoder).cue("left_hand", np.nan)


def test_a_classical_model_learns_only_rest(fit_live, recording):
    with pytest.warns(DataWarning, match="only rest"):
        online, trials = play(fit_live("ts_svm"), recording, learn=True)
    assert len(trials) == 40 and online.n_learned == 0 and online.adapted().info.rest


def test_the_command_learns_from_a_replay_under_other_class_names(cli, recording_file, tmp_path):
    command = ["stream", "left_right_hand", "--replay", recording_file, "--learn"]
    command += ["--data.source.window", "[0, 2]", "--window", 2, "--save", "me.safetensors"]
    done = cli(*command, "--interval", 0.5, "--duration", 61)
    trials = [trial for line in done.stdout.splitlines() if (trial := json.loads(line)["trial"])]
    assert len(trials) == 15 and {trial["label"] for trial in trials} == {"left", "right"}
    assert "15 learned" in done.stderr
    assert Decoder.load(tmp_path / "me.safetensors").info.rest.is_personal
    assert "would overwrite" in cli(*command).stderr
