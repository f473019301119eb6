from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from spdnet_lightning import DataWarning, Decoder, InputError, Simulator, calibrate
from spdnet_lightning.models.decoder.pretrained import people_seen
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import prepare
from spdnet_lightning.pipelines.lightning import from_pipeline
from tests.helpers import assert_close, train

MODEL = Decoder.load("left_right_hand")
PIPELINE = load_pipeline("phase_spdnet_pretrained")
FIRST = Decoder.load("left_right_hand_1")
# As stored configs have it, in which the plain name means the first version.
FROM_FIRST = load_pipeline().changed(
    {
        "preprocessing": {"channels": ["C3", "Cz", "C4"], "resample": 125},
        "classifier": {"pretrained": "left_right_hand"},
    }
)
PERSON = Simulator(trials=30, weakening=0.6)
TRIALS = PERSON.load(PIPELINE.preprocessing)


@pytest.mark.parametrize(("sfreq", "window"), [(128, [0, 3]), (500, [0.5, 2])])
def test_it_decodes_a_new_person_at_any_rate_and_window(sfreq, window, tmp_path):
    (path,) = Simulator(trials=30, weakening=0.6, sfreq=sfreq).save(tmp_path)
    trials = MODEL.read(path, window=window)
    assert trials.classes == ("left", "right")
    assert roc_auc_score(trials.labels, MODEL.predict_proba(trials)[:, 1]) > 0.85


def test_the_mirror_image_of_a_recording_gets_the_other_hand():
    mirrored = replace(TRIALS, signals=TRIALS.signals[:, ::-1].copy())
    assert_close(MODEL.predict_proba(mirrored), 1 - MODEL.predict_proba(TRIALS), 0.02)


def test_a_reference_from_one_class_is_warned_of():
    with pytest.warns(DataWarning, match="holds only left"):
        MODEL.predict_proba(TRIALS[TRIALS.labels == "left_hand"])


def test_a_folder_of_the_same_name_hides_it_only_if_it_holds_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("left_right_hand").mkdir()
    assert Decoder.load("left_right_hand").info == MODEL.info
    train("mdm", TRIALS).decoder.save("left_right_hand/model.safetensors")
    assert Decoder.load("left_right_hand").info.pipeline == "mdm"


@pytest.mark.parametrize(
    ("origin", "seen"),
    [("data/S007R03.edf", ["1"]), ("PhysionetMI subject 10, run 0", ["1"]), ("S011R04.edf", [])],
)
def test_a_pipeline_knows_the_people_that_it_was_pretrained_on(origin, seen):
    trials = replace(TRIALS, table=TRIALS.table.assign(file=origin))
    decoder = prepare(PIPELINE, trials, 0).decoder
    assert people_seen(decoder.info, trials) == seen
    if seen:
        with pytest.warns(DataWarning, match="pretrained on"):
            decoder.predict_proba(trials)


@pytest.mark.parametrize(("pipeline", "model"), [(PIPELINE, MODEL), (FROM_FIRST, FIRST)])
def test_the_start_follows_the_order_of_the_channels_and_of_the_classes(pipeline, model):
    def start(trials):
        return prepare(pipeline, trials, 0).decoder.predict_proba(trials)

    shuffled = PERSON.load(
        PIPELINE.preprocessing.model_copy(update={"channels": ("Cz", "C4", "C3")})
    )
    # Capitals sort first, so the right hand becomes class 0.
    renamed = replace(shuffled, labels=np.where(shuffled.labels == "left_hand", "left", "Right"))
    assert_close(start(renamed), 1 - start(TRIALS), 1e-6)
    recentred = calibrate(model, replace(TRIALS, labels=np.full(30, "")))
    assert_close(start(TRIALS), recentred.predict_proba(TRIALS), 1e-6)


@pytest.mark.parametrize(("pipeline", "source"), [(PIPELINE, MODEL), (FROM_FIRST, FIRST)])
def test_a_strong_penalty_keeps_the_pretrained_weights_alone_and_in_a_stack(pipeline, source):
    strong = pipeline.changed({"training": {"weight_decay": 1000}})
    model, data, trainer = from_pipeline(strong, PERSON, test_share=0)
    trainer.fit(model, data)
    stacked, old = train(strong, TRIALS).decoder.classifier, source.classifier
    assert_close(model.network.head.weight, stacked.head.weight, 1e-6)
    assert 0 < (stacked.head.weight - old.head.weight).norm() < 0.05 * old.head.weight.norm()
    assert torch.equal(stacked.branches[0].layers[0].weight, old.branches[0].layers[0].weight)


@pytest.mark.parametrize(
    ("changes", "labels", "message"),
    [
        ({}, ["T1", "T2"], "knows left, right, not T1, T2"),
        ({}, ["left_foot", "right_foot"], "knows left, right"),
        ({"representation": {"lag": 3}}, ["left", "right"], "other matrices"),
        ({"classifier": {"width": 0.5}}, ["left", "right"], "other layers"),
        ({"preprocessing": {"channels": ["C3", "C4"]}}, ["left", "right"], "takes C3, Cz, C4"),
    ],
)
def test_data_that_does_not_match_is_refused(changes, labels, message):
    pipeline = FROM_FIRST.changed(changes)
    trials = replace(PERSON.load(pipeline.preprocessing), labels=np.resize(labels, 30))
    with pytest.raises(InputError, match=message):
        prepare(pipeline, trials, 0)
