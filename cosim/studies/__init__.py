"""Papers' experiments, each declared over the ordinary jobs."""

from cosim.studies import (
    aggregator_reserves,
    hierarchical_vvo,
    pv_planning,
    reconfiguration,
    soft_open_points,
)

LEADERBOARD, DEFENCES = "leaderboard", "defences"
STUDIES = {
    "pv-planning": pv_planning.STUDY,
    "hierarchical-vvo": hierarchical_vvo.STUDY,
    "soft-open-points": soft_open_points.STUDY,
    "reconfiguration": reconfiguration.STUDY,
    "aggregator-reserves": aggregator_reserves.STUDY,
}
