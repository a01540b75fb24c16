"""What a launch tells the user about the results that its folder already holds."""

from collections.abc import Collection, Iterable

from scenarios.revisions import known_faults
from scenarios.scenario import Scenario
from sweep.messages import notify
from sweep.spec.jobs import Job
from sweep.storage.folder import Folder
from sweep.storage.rows import Rows


class FolderNotes:
    """Is shown each job as it is scheduled, and says each thing once."""

    def __init__(self, folder: Folder, metrics: Iterable[str]) -> None:
        """`metrics` are those that this launch's `score=` names, as it names them."""
        self._folder = folder
        self._metrics = list(metrics)
        self._faults_told: set[str] = set()
        self._lacking: dict[str, dict[str, None]] = {}  # the solvers whose trials lack each metric
        self._lacking_told: set[tuple[str, str]] = set()

    def check_model(self, scenario: Scenario) -> None:
        """Warn if the model that the folder keeps gives wrong results for this scenario."""
        faults = known_faults(scenario, self._folder.manifest.model_revision)
        new_faults = [fault for fault in faults if fault not in self._faults_told]
        if new_faults:
            self._faults_told.update(new_faults)
            notify(
                f"Warning: {self._folder.name} began with an earlier release and keeps its model, "
                f"which was wrong, for old and new trials alike. {' '.join(new_faults)} To "
                "recompute with the corrected model, launch the same sweep with a new --out.",
                "yellow",
            )

    def check_metrics(self, job: Job, rows: Rows) -> None:
        """Note the metrics that came too late for some of the job's stored trials."""
        for label in self._metrics:
            name = label.rpartition(":")[2]
            is_late = label not in self._folder.manifest.always_scored(job.solver)
            is_told = (name, job.solver) in self._lacking_told
            if is_late and not is_told and rows.lacks(job.key, name):
                self._lacking.setdefault(name, {})[job.solver] = None

    def tell(self) -> None:
        """Say what `check_metrics` has found since the last call."""
        for name, solvers in self._lacking.items():
            self._tell_lacking(name, solvers)
        self._lacking.clear()

    def _tell_lacking(self, metric: str, solvers: Collection[str]) -> None:
        self._lacking_told.update((metric, solver) for solver in solvers)
        notify(
            f"Note: {self._folder.name} has trials that ran without the metric {metric}, so their "
            "points have no value of it. Estimates are not stored, so those trials must run "
            f"again: add --redo {','.join(solvers)}",
            "yellow",
        )
