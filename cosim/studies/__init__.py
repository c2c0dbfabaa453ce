"""Papers' experiments, each declared over the ordinary jobs."""

from cosim.studies import hierarchical_vvo, pv_planning

STUDIES = {"pv-planning": pv_planning.STUDY, "hierarchical-vvo": hierarchical_vvo.STUDY}
