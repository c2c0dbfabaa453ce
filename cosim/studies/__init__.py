"""Papers' experiments, each declared over the ordinary jobs."""

from cosim.studies import hierarchical_vvo, pv_planning, soft_open_points

STUDIES = {
    "pv-planning": pv_planning.STUDY,
    "hierarchical-vvo": hierarchical_vvo.STUDY,
    "soft-open-points": soft_open_points.STUDY,
}
