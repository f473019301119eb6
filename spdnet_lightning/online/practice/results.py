"""What a session leaves beside its recording: predictions, rounds, its model and the report."""

from contextlib import suppress
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.evaluation.scores import scores_with_uncertainty
from spdnet_lightning.explain.explanation import explain_trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.models.decoder.inputs import recordings_of
from spdnet_lightning.online.decoder import OnlineDecoder
from spdnet_lightning.online.practice import progress
from spdnet_lightning.online.practice.block import Trial
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.drawing import progress_section
from spdnet_lightning.online.practice.history import ROUNDS_FILE, earlier_sessions
from spdnet_lightning.online.practice.recording import SessionFolder
from spdnet_lightning.online.practice.targets import RoundScore
from spdnet_lightning.online.untrained import is_untrained
from spdnet_lightning.results.reports.decoder import new_scores, write_explanation_report
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import write_table
from spdnet_lightning.results.verdict import with_verdict

BEFORE_LEARNING = (
    "Each trial was scored before the model learned from it. The explanations are of the model "
    "as it was after the last trial."
)


class PracticeResults:
    """The finished trials of a session, scored by the predictions made before learning.

    Attributes:
        classes: In the order of the decoder's probabilities. They are set before the first trial.
        trials: In the order in which they were cued.
        blocks: The person's blocks in all sessions, up to the newest trial.
        rounds: The person's rounds of targets in all sessions, as rows of ``rounds.csv``.
        files: The paths of the model, the predictions and the report.
    """

    def __init__(self, folder: SessionFolder, config: PracticeConfig, caveat: str) -> None:
        self.folder, self.files = folder, RunFolder(folder.derivatives)
        self._config, self._caveat = config, caveat
        self.classes: tuple[str, ...] = ()
        earlier = earlier_sessions(folder.root, folder.subject, is_person=not caveat)
        self._earlier_blocks = [block for session in earlier for block in session.blocks]
        self.trials: tuple[Trial, ...] = ()
        self.blocks = self._earlier_blocks
        self.rounds = [row for session in earlier for row in session.rounds]
        self._n_earlier_rounds, self._day = len(self.rounds), date.today()
        self._reported = 0, self._n_earlier_rounds

    def add(self, trial: Trial, online: OnlineDecoder) -> None:
        """Store a trial's prediction, and the model as it is now."""
        self.trials += (trial,)
        table = self._table(self.trials)
        self.blocks = self._earlier_blocks + progress.blocks_in(
            table, self._day, self.folder.session
        )
        write_table(table, self.files.predictions, keep_going=True)
        self._save_model(online)

    def add_round(self, score: RoundScore, false_activations: float) -> None:
        """Store the score of a finished round, with the rate of false commands it accepted."""
        row = {
            "day": date.today().isoformat(),
            "task": progress.task_name(self.classes),
            "simulated": bool(self._caveat),
            "false_activations": false_activations,
            "targets": score.n_targets,
        }
        self.rounds = [*self.rounds, row | asdict(score)]
        table = pd.DataFrame(self.rounds[self._n_earlier_rounds :])
        write_table(table, self.files.path / ROUNDS_FILE, keep_going=True)

    def remember_run(self, header: Path, online: OnlineDecoder) -> None:
        """Note a run's trials in the model, so that no later score counts them as new."""
        with suppress(InputError):  # A run without one usable trial cannot be scored either.
            online.remember(online.adapted().read(header))
        write_table(self._table(self.trials), self.files.predictions, keep_going=True)
        self._save_model(online)

    def summary(self) -> dict[str, Any]:
        """A headline on the newest block, sentences on what it shows, and every block's row."""
        headline, blocks = "No trials yet", self.blocks
        newest = [trial for trial in self.trials if trial.block == self.trials[-1].block]
        if newest and not any(trial.predicted for trial in newest):
            headline, blocks = "No predictions in this block yet", []
        if blocks:
            name = f"Block {blocks[-1].number}" if newest else "Your last block"
            score = blocks[-1].accuracy
            headline = f"{name}: {score.n_right} of {score.n_predicted} right ({score.share:.0%})"
        rows = progress.block_table(self.blocks).to_dict("records")
        return {"headline": headline, "sentences": progress.in_words(blocks), "blocks": rows}

    def write_report(self) -> Path:
        """Draw the report, unless it is up to date. It reads only what is on disk and finished."""
        finished, counts = self.trials, (len(self.trials), len(self.rounds))
        if not self.files.model.exists():
            raise InputError("There is no model to report on yet. Do more trials first.")
        if counts != self._reported:
            predicted = self._table(finished).query("predicted != ''")
            scores, headers = self._scores(finished), self.folder.headers()
            # The verdict of the model that it started from says nothing about this person.
            decoder = Decoder.load(self.files.model).with_info(verdict=None)
            decoder = with_verdict(decoder, new_scores(scores, len(predicted)))
            trials, summary = decoder.read(headers), self.summary()
            lead = [summary["headline"], *summary["sentences"]]
            write_explanation_report(
                self.files.path,
                decoder,
                trials,
                explain_trials(decoder, trials),
                predicted,
                scores,
                [BEFORE_LEARNING, *filter(None, [self._caveat])],
                dump_config(self._config.describe()),
                read=recordings_of(decoder.info, headers, {}),
                first=progress_section(self.folder.subject, lead, self.blocks, self.rounds),
            )
            self._reported = counts
        return self.files.report

    def _save_model(self, online: OnlineDecoder) -> None:
        if not is_untrained(adapted := online.adapted()):
            write_atomically(self.files.model, adapted.to_bytes(), keep_going=True)

    def _scores(self, trials: tuple[Trial, ...]) -> dict[str, float]:
        results = [trial.result for trial in trials if trial.result and trial.predicted]
        if not results:
            return {}
        targets = np.array([self.classes.index(result.label) for result in results])
        probabilities = np.array([result.probabilities for result in results])
        scores = scores_with_uncertainty(targets, probabilities, np.arange(len(results)))
        # Cues are drawn evenly, so a guess cannot profit from a class that came up more often.
        return scores | {"accuracy_chance": 1 / len(self.classes)}

    def _table(self, trials: tuple[Trial, ...]) -> pd.DataFrame:
        unknown = np.full(len(self.classes), np.nan)
        rows = []
        for trial in trials:
            shares = trial.result.probabilities if trial.result and trial.predicted else unknown
            rows.append(
                {
                    "subject": self.folder.subject,
                    "session": self.folder.session,
                    "run": f"{trial.run:02}",
                    "onset": trial.onset,
                    "label": trial.label,
                    "predicted": trial.predicted or "",
                    **{f"p_{name}": p for name, p in zip(self.classes, shares, strict=True)},
                    "reason": trial.reason or "",
                    "block": trial.block,
                }
            )
        return pd.DataFrame(rows)
