"""The five risk models. Each turns an exposure into the margin that a limit must keep."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import ClassVar, Literal

import numpy as np
from scipy.special import stdtrit

from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.wasserstein import least_bound
from feeders.errors import InputError, suggest
from feeders.model.ports import Floats
from scenarios.schema.controller_table import USUAL_RADIUS, ControllerTable


@dataclass(frozen=True)
class Tier:
    """A margin for each row. A risk model lists its tiers from the least cautious, which is kept longest."""

    name: str
    margin: Floats
    radius: float = 0.0
    """The Wasserstein radius that this tier adds to the last, if any, in multiples of its `USUAL_RADIUS`."""

    @property
    def shortcoming(self) -> str:
        return (
            "no setpoint holds the forecast"
            if self.name == "forecast"
            else f"the {self.name} margin does not fit"
        )


@dataclass(frozen=True)
class Deterministic:
    """The risk model under which each limit holds on the forecast. The other four extend it."""

    default_samples: ClassVar[int] = 20
    """The number of training days that the built-in controller of this model uses."""
    expects_attack: ClassVar[bool] = False
    """Whether that controller's training days hold the threat."""

    def tiers(self, exposure: Exposure) -> list[Tier]:
        """The margins in rising order of caution. An optimiser that cannot keep the last falls back on these.

        Parameters
        ----------
        exposure : Exposure
            The quantities that must stay low.

        Returns
        -------
        list of Tier
            Each has a ``name``, and a ``margin`` with axes [row]. The first is that of the forecast.
        """
        return [Tier("forecast", exposure.forecast)]

    def margin(self, exposure: Exposure) -> Floats:
        """How far below its limit each quantity must stay at the operating point.

        Parameters
        ----------
        exposure : Exposure
            The quantities that must stay low.

        Returns
        -------
        ndarray
            The margin of the most cautious tier, in each row's own unit; axes [row].
        """
        return self.tiers(exposure)[-1].margin

    def tiers_at_most(self, magnitudes: Exposure) -> list[Tier]:
        """Upper bounds on the tiers, from the sizes of the changes alone. They screen out idle limits.

        Parameters
        ----------
        magnitudes : Exposure
            Its rows are at least as large as the magnitudes of the changes in the quantities.

        Returns
        -------
        list of Tier
            As from `tiers`.
        """
        return self.tiers(magnitudes)


@dataclass(frozen=True)
class Gaussian(Deterministic):
    """The risk model under which each limit holds with probability 1 − `risk` for Gaussian errors.

    μ + σ·Φ⁻¹(1 − risk) ≤ 0: equations 49 to 55 of Prabawa and Choi, "Hierarchical Volt-VAR optimization
    framework considering voltage control of smart electric vehicle charging stations under uncertainty".

    Parameters
    ----------
    risk : float
        The allowed probability that one limit breaks in one period.
    pv_error : float, optional
        The standard deviation of PV power, as a share of its forecast. It takes the place of the training
        days' sun, as an independent error.
    errors : {"sun", "all"}
        With ``"sun"``, as in that paper, only PV has an error. With ``"all"``, μ and σ are those of the
        training days' worst steps, so they hold load and charging too.

    Raises
    ------
    InputError
        If `errors` is neither.

    Examples
    --------
    >>> round(cosim.Gaussian(risk=0.05).sigmas, 3)
    1.645
    """

    risk: float = 0.05
    pv_error: float | None = None
    errors: Literal["sun", "all"] = "sun"

    def __post_init__(self) -> None:
        if self.errors not in ("sun", "all"):
            raise InputError(f'errors = {self.errors!r} must be "sun" or "all".')

    @property
    def sigmas(self) -> float:
        """Φ⁻¹(1 − risk): the margin in standard deviations, where the distribution is known."""
        return NormalDist().inv_cdf(1 - self.risk)

    def estimated_sigmas(self, count: int) -> float:
        """`sigmas` where μ and σ are estimated: Student's bound on the next sample.

        Parameters
        ----------
        count : int
            The number of samples that μ and σ come from.

        Returns
        -------
        float
            The margin, in standard deviations.
        """
        return float(stdtrit(max(count - 1, 1), 1 - self.risk)) * math.sqrt(1 + 1 / count)

    def tiers(self, exposure: Exposure) -> list[Tier]:
        if self.errors == "all":
            return self._fitted(exposure, *exposure.moments(with_sun=self.pv_error is None))
        margin = exposure.forecast + self.sigmas * exposure.pv_spread(self.pv_error)
        return _above(super().tiers(exposure), "PV error", margin)

    def tiers_at_most(self, magnitudes: Exposure) -> list[Tier]:
        if self.errors == "sun":
            return self.tiers(magnitudes)
        # A quantity that changes sign varies more than its magnitude, but never beyond its root mean square.
        mean, spread, count = magnitudes.moments(with_sun=self.pv_error is None)
        return self._fitted(
            magnitudes, mean, np.hypot(spread, mean * (count / max(count - 1, 1)) ** 0.5), count
        )

    def _fitted(self, exposure: Exposure, mean: Floats, spread: Floats, count: int) -> list[Tier]:
        sun = 0.0 if self.pv_error is None else self.sigmas * exposure.pv_spread(self.pv_error)
        beyond = np.copysign(np.hypot(self.estimated_sigmas(count) * spread, sun), self.sigmas)
        return _above(super().tiers(exposure), "Gaussian", mean + beyond)


@dataclass(frozen=True)
class Stochastic(Deterministic):
    """The risk model under which each limit holds in all but a share `risk` of the samples.

    Parameters
    ----------
    risk : float
        The share of the training days on which one limit may break in one period.
    """

    risk: float = 0.05
    default_samples: ClassVar[int] = 1000
    expects_attack: ClassVar[bool] = True

    def tiers(self, exposure: Exposure) -> list[Tier]:
        count = exposure.samples.shape[1]
        place = count - 1 - math.floor(round(self.risk * count, 9))
        return _above(
            super().tiers(exposure), "samples", np.partition(exposure.samples, place, axis=1)[:, place]
        )


@dataclass(frozen=True)
class Robust(Deterministic):
    """The risk model under which each limit holds over the box of each port's range in the samples."""

    expects_attack: ClassVar[bool] = True

    def tiers(self, exposure: Exposure) -> list[Tier]:
        return _above(
            _above(super().tiers(exposure), "samples", exposure.samples.max(axis=1)), "box", exposure.box
        )


@dataclass(frozen=True)
class Wasserstein(Deterministic):
    """The risk model of ``dro``: each limit holds with probability 1 − `risk` near the samples.

    That is, under every distribution of the port powers within a Wasserstein distance of the training days'.
    Where `risk` times the number of samples is at most 1, the margin is the worst sample's rise, plus what
    radius / `risk` more kW at the most harmful port would add.

    Parameters
    ----------
    risk : float
        The allowed probability that one limit breaks in one period.
    radius_kw : float
        The distance: the mean of the kW and kvar, summed over the ports, by which the samples may be moved.
    radius_share : float, optional
        The distance in place of `radius_kw`, with each port's power counted in shares of its own size.
    sizes_kva : ndarray, optional
        Those sizes, in kVA, such as `Context.port_sizes_kva`.

    Raises
    ------
    InputError
        If only one of `radius_share` and `sizes_kva` is given.
    """

    risk: float = 0.05
    radius_kw: float = 1.0
    radius_share: float | None = None
    sizes_kva: Floats | None = field(default=None, compare=False, repr=False)
    expects_attack: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if (self.radius_share is None) != (self.sizes_kva is None):
            raise InputError("Give radius_share together with sizes_kva, such as context.port_sizes_kva.")

    @property
    def radius(self) -> float:
        """The radius in force: `radius_share` if it is given, and else `radius_kw`."""
        return self.radius_kw if self.radius_share is None else self.radius_share

    def norm(self, exposure: Exposure) -> Floats:
        """The dual norm of each row's sensitivities: its largest rise for one unit of `radius`.

        Parameters
        ----------
        exposure : Exposure
            The quantities that must stay low.

        Returns
        -------
        ndarray
            Axes [row].
        """
        return exposure.norm if self.sizes_kva is None else exposure.scaled_norm(self.sizes_kva)

    def tiers(self, exposure: Exposure) -> list[Tier]:
        tiers = _above(super().tiers(exposure), "samples", least_bound(exposure.samples, self.risk, 0.0))
        if self.radius == 0:
            return tiers
        margin = least_bound(exposure.samples, self.risk, self.radius, self.norm(exposure))
        usual = USUAL_RADIUS["radius_kw" if self.radius_share is None else "radius_share"]
        return _above(tiers, "radius", margin, self.radius / usual)


RiskModel = Deterministic


def risk_model(
    name: str, options: ControllerTable, sizes_kva: Callable[[], Floats] | None = None
) -> RiskModel:
    """The risk model of a controller's name, with its options. Only `radius_share` asks for `sizes_kva`."""
    if name == "dro":
        if (radius := options.wasserstein_radius) == "auto":
            raise InputError(
                f'{options.radius_key} = "auto" is chosen for the controllers dro and guard only; '
                "give a number."
            )
        if options.radius_key == "radius_kw":
            return Wasserstein(options.risk, radius)
        return Wasserstein(options.risk, radius_share=radius, sizes_kva=sizes_kva() if sizes_kva else None)
    models = {
        "deterministic": Deterministic(),
        "stochastic": Stochastic(options.risk),
        "robust": Robust(),
        "gaussian": Gaussian(options.risk, options.pv_error, options.gaussian_errors),
    }
    if name not in models:
        raise InputError(f"There is no risk model {name!r}. {suggest(name, [*models, 'dro'])}")
    return models[name]


def _above(tiers: list[Tier], name: str, margin: Floats, radius: float = 0.0) -> list[Tier]:
    return [*tiers, Tier(name, np.maximum(margin, tiers[-1].margin), radius)]
