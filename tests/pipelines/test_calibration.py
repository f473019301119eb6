from collections import Counter
from dataclasses import replace

import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from spdnet_lightning import DataWarning, Decoder, InputError, Simulator, calibrate
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.calibration import LastLayerLearner
from tests.helpers import assert_close, train

EVERYONE = Simulator(subjects=4, trials=80, weakening=0.3).load(load_pipeline().preprocessing)
IS_NEW = (EVERYONE.table["subject"] == "4").to_numpy()
OTHERS, FIRST, LATER = EVERYONE[~IS_NEW], EVERYONE[IS_NEW][:20], EVERYONE[IS_NEW][20:]
MOTOR = Decoder.load("left_right_hand").info.preprocessing


@pytest.fixture(scope="module")
def pretrained():
    return train({"base": "phase_spdnet", "recentre": True}, OTHERS).decoder


def auc(decoder, trials=LATER):
    return roc_auc_score(trials.targets(decoder.classes), decoder.predict_proba(trials)[:, 1])


def unlabelled(trials):
    return replace(trials, labels=np.full(len(trials), ""))


def test_it_beats_the_same_few_trials_alone_and_leaves_the_original_as_it_was(pretrained):
    before = pretrained.predict_proba(LATER)
    assert auc(calibrate(pretrained, FIRST)) > auc(train("phase_spdnet", FIRST).decoder)
    assert_close(pretrained.predict_proba(LATER), before)


def test_labels_move_only_the_last_layer(pretrained):
    old = pretrained.classifier.state_dict()
    for trials, moved in ((unlabelled(FIRST), []), (FIRST, ["head.weight", "head.bias"])):
        new = calibrate(pretrained, trials).classifier.state_dict()
        assert [name for name in old if not old[name].equal(new[name])] == moved


def test_enough_labels_overrule_the_pretrained_model(pretrained):
    swapped = replace(
        LATER, labels=np.where(LATER.labels == "left_hand", "right_hand", "left_hand")
    )
    assert auc(calibrate(pretrained, swapped), swapped) > 0.5


def test_recentring_undoes_a_change_of_gain(pretrained):
    def probabilities(gain):
        first, later = (replace(one, signals=gain * one.signals) for one in (FIRST, LATER))
        return calibrate(pretrained, unlabelled(first)).predict_proba(later)

    assert_close(probabilities(3), probabilities(1), 1e-6)


def test_a_calibrated_model_treats_each_trial_by_itself(pretrained):
    decoder = calibrate(pretrained, FIRST)
    assert_close(decoder.predict_proba(LATER[:1]), decoder.predict_proba(LATER)[:1])


def test_recentring_on_a_few_trials_is_warned_of(pretrained):
    with pytest.warns(DataWarning, match="only 3 trials"):
        pretrained.predict_proba(LATER[:3])


def test_what_cannot_be_calibrated_is_refused(pretrained):
    with pytest.raises(InputError, match="hold only left_hand"):
        calibrate(pretrained, FIRST[FIRST.labels == "left_hand"])
    with pytest.raises(InputError, match="not feet"):
        calibrate(pretrained, replace(FIRST, labels=np.full(20, "feet")))
    with pytest.raises(InputError, match="no reference point"):
        calibrate(train("mdm", OTHERS).decoder, FIRST)


def test_the_command_writes_a_new_model_and_will_not_overwrite_the_old(pretrained, cli):
    pretrained.save("old.safetensors")
    (recording,) = Simulator(trials=20, seed=5).save("new")
    assert (
        cli("calibrate", "old.safetensors", recording, "--out", "old.safetensors").returncode == 2
    )
    result = cli("calibrate", "old.safetensors", recording, "--out", "new.safetensors")
    assert "left_hand: 10, right_hand: 10" in result.stdout
    expected = calibrate(Decoder.load("old.safetensors"), recording).predict_proba(LATER)
    assert_close(Decoder.load("new.safetensors").predict_proba(LATER), expected)


def test_learning_trial_by_trial_ends_near_learning_all_at_once(pretrained):
    # With equal classes, both take the same reference.
    even = FIRST.first_of_each_class(min(Counter(FIRST.labels.tolist()).values()))
    stepwise = calibrate(pretrained, unlabelled(even))
    before, learner = stepwise.predict_proba(LATER), LastLayerLearner(stepwise)
    vectors = stepwise.classifier.vectors(*stepwise.classifier_inputs(even)).detach().numpy()
    for vector, target in zip(vectors, even.targets(stepwise.classes), strict=True):
        learner.learn_vector(vector, target)
    at_once = calibrate(pretrained, even).predict_proba(LATER)
    assert abs(stepwise.predict_proba(LATER) - at_once).mean() < abs(before - at_once).mean() / 3


def test_lopsided_trials_do_not_bias_the_calibrated_model():
    trials = Simulator(trials=160, weakening=0.5).load(MOTOR)
    left, right = (np.flatnonzero(trials.labels[:80] == name) for name in trials.classes)
    with pytest.warns(DataWarning):
        model = calibrate("left_right_hand", trials[np.sort([*left[:4], *right])])
    assert 0.35 < np.mean(model.predict(trials[80:]) == "left") < 0.65
    assert np.mean(np.char.startswith(trials.labels[80:], model.predict(trials[80:]))) > 0.85


def test_the_calibrated_model_remembers_its_events(tmp_path):
    runs = [mne.io.read_raw(path) for path in Simulator(sessions=2, trials=20).save(tmp_path)]
    for raw in runs:
        raw.annotations.rename({"left_hand": "T1", "right_hand": "T2"})
    events = {"T1": "left", "T2": "right"}
    calibrate("left_right_hand", runs[0], events=events, window=(0, 3)).save(tmp_path / "mine")
    assert Counter(Decoder.load(tmp_path / "mine").read(runs[1]).labels) == {
        "left": 10,
        "right": 10,
    }
