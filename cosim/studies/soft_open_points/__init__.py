"""The case studies of Liu and Wang, and their findings."""

from cosim.studies.declaration import Study
from cosim.studies.soft_open_points.experiments import SECTIONS
from cosim.studies.soft_open_points.findings import CLAIMS, notes

STUDY = Study(
    title="Soft open points against load-altering attacks (Liu and Wang)",
    source='Liu and Wang, "A robust strategy for leveraging soft open points '
    'to mitigate load altering attacks"',
    sections=SECTIONS,
    claims=CLAIMS,
    overrides={"time.step_minutes": 15},
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 240,
        "controller.samples": 30,
        "plan.tests": 2,
        "plan.test_days": 10,
        "plan.first_step_days": 4,
    },
    quick_arguments={"sets": 2, "scenarios": 200},
    explain=notes,
)
