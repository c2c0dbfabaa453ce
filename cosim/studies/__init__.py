"""Papers' experiments, each declared over the ordinary jobs."""

from cosim.studies import pv_planning

STUDIES = {"pv-planning": pv_planning.STUDY}
