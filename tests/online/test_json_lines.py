import json
import os
import sys

import numpy as np
import pytest

from spdnet_lightning.online.decoder import Decision
from spdnet_lightning.online.outputs import JsonLines

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="asks a Linux pipe for its backlog")


def decision(time):
    return Decision(time, np.array([0.25, 0.75]), "b", None)


@pytest.mark.parametrize(("drop_late", "expected"), [(True, [0, 50]), (False, list(range(51)))])
def test_a_slow_reader_gets_fresh_lines_and_no_backlog(drop_late, expected):
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb", buffering=0) as incoming, os.fdopen(writer, "w") as outgoing:
        write = JsonLines(outgoing, ["a", "b"], drop_late)
        for time in range(50):
            write(decision(time))
        text = incoming.read(2**16)
        write(decision(50))
        text += incoming.read(2**16)
    lines = [json.loads(line) for line in text.splitlines()]
    assert [line.pop("time") for line in lines] == expected
    released = {"probabilities": {"a": 0.25, "b": 0.75}, "label": "b", "reason": None}
    assert lines[0] == released | dict.fromkeys(["intent", "command", "held", "trial"])


def test_a_reader_that_has_gone_is_noticed():
    reader, writer = os.pipe()
    with pytest.raises(BrokenPipeError), os.fdopen(writer, "w") as outgoing:
        write = JsonLines(outgoing, ["a", "b"], drop_late=True)
        write(decision(0))
        os.close(reader)
        write(decision(1))
