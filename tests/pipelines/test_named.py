import pytest

from spdnet_lightning import InputError
from spdnet_lightning.models.pipeline import load_pipeline, pipeline_names


@pytest.mark.parametrize("name", pipeline_names())
def test_every_named_pipeline_loads_and_its_description_gives_it_again(name):
    pipeline = load_pipeline(name)
    assert pipeline.name == name
    assert load_pipeline(pipeline.describe()) == pipeline


def test_no_two_names_mean_the_same():
    described = [str(load_pipeline(name).describe() | {"name": ""}) for name in pipeline_names()]
    assert len(set(described)) == len(described)


def test_a_file_changes_only_what_it_names(tmp_path):
    (tmp_path / "mine.yaml").write_text("base: phase_spdnet_paper\ntraining: {patience: 9}")
    changes = {"name": "mine", "training": {"patience": 9}}
    expected = load_pipeline("phase_spdnet_paper").changed(changes)
    assert load_pipeline(tmp_path / "mine.yaml") == expected


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("phase_spdnt", "Did you mean 'phase_spdnet'"),
        ({"base": "spdnet", "classifier": {"widht": 1}}, "Did you mean 'width'"),
        ({"base": "spdnet", "representation": {"kind": "signals"}}, "takes matrices"),
        ({"base": "eegnet", "whiten": True}, "no SPD matrices"),
        ({"base": "spdnet", "classifier": {"kind": "torch.nn.Linear"}}, "kind: module"),
    ],
)
def test_a_pipeline_that_cannot_work_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        load_pipeline(spec)


def test_a_file_that_is_its_own_base_is_refused(tmp_path):
    path = tmp_path / "loop.yaml"
    path.write_text(f"base: {path}")
    with pytest.raises(InputError, match="its own base"):
        load_pipeline(path)
