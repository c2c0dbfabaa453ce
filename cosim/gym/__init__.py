"""Gymnasium environments over the same loop as `cosim.simulate`. Importing this registers them."""

try:
    import gymnasium
except ImportError:
    raise ImportError(
        "cosim.FeederEnv needs Gymnasium. Install feeder-cosim with its extra, [gym]."
    ) from None

from cosim.gym.actions import ALL_CONTROLS, CONTROLS
from cosim.gym.attacker_env import AttackerEnv
from cosim.gym.operator_env import FeederEnv
from cosim.gym.rewards import attacker_reward, default_reward, service_reward
from cosim.gym.vector_env import FeederVectorEnv

__all__ = [
    "ALL_CONTROLS", "CONTROLS", "AttackerEnv", "FeederEnv", "FeederVectorEnv", "attacker_reward",
    "default_reward", "service_reward",
]  # fmt: skip

gymnasium.register(
    "cosim/Feeder-v0",
    "cosim.gym:FeederEnv",
    vector_entry_point="cosim.gym.vector_env:quickest_vector_env",
    kwargs={"scenario": "ieee13-attack"},
)
gymnasium.register("cosim/Attacker-v0", "cosim.gym:AttackerEnv", kwargs={"scenario": "ieee13-attack"})
