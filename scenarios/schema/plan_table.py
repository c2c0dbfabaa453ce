"""The `[plan]` table of a scenario. Prices and weights marked π and ω are those of Prabawa and Choi."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from scenarios.schema.fields import MAX_POLES, Bus, Listed, Number, Share, Table, Text, Whole, Word, word

MAX_CANDIDATES = 200
LARGE_FEEDER_SECONDS, LARGE_FEEDER_OPENDSS_DAYS, LARGE_FEEDER_SAMPLES = 360.0, 15, 60
"""Defaults of a plan of PV or stations on a large feeder, with which the whole job fits ten minutes."""


Kind = Literal["pv", "stations", "soft-open-points", "switching", "reserves"]
RISK_MODELS = {
    "soft-open-points": ("dro", "stochastic", "robust"),
    "switching": ("dro", "deterministic", "stochastic", "robust"),
    "reserves": ("moments", "deterministic", "dro"),
}
"""Of the kinds that are carried out by a controller of their own; the first is the default."""
_DEFAULTS: dict[str, dict[str, Any]] = {
    "soft-open-points": {"site_usd": 100_000, "kva_usd": 100, "max_kva": 2_000},
    "switching": {"test_days": 10},
    "reserves": {"test_days": 10, "gap": 0.005},
}
Rows = tuple[tuple[Number, ...], ...]


class PlanTable(Table):
    """What `cosim plan` decides. Its `risk`, `samples` and `radius_kw` are those of `[controller]`.

    A key that names no kind is for `pv` and `stations`. `soft-open-points` also reads `site_usd`, `kva_usd`,
    `max_kva` and `var_share`. Every kind reads `gap`, `time_limit_seconds` and `test_days`.
    """

    kind: Annotated[Kind, Word] = Field(
        "pv", description="`pv`, `stations`, `soft-open-points`, `switching` or `reserves`."
    )
    candidates: Annotated[tuple[Bus, ...] | None, Listed] = Field(
        None,
        max_length=MAX_CANDIDATES,
        description="The buses at which to build. By default all of a small feeder, 40 of a bigger one, and "
        "up to 10 of a large one.",
    )
    max_sites: Whole = Field(3, ge=0, description="The most new sites. Adding to existing PV takes none.")
    max_kva: Number | None = Field(
        None,
        ge=0,
        le=1e6,
        description="The most PV added on one phase of a site, by default a 30th of the feeder's load. For "
        "`soft-open-points`, the largest converter.",
    )
    var_share: Share = Field(0.8, description="The var limit of new inverters, as a share of their kVA (ψ).")
    move_settings: bool = Field(True, description="If false, taps and capacitors stay as the file has them.")
    positions: dict[str, Whole] = Field(
        {}, description="Taps and capacitors that the plan holds all day, and where: `{ reg1 = 0 }`."
    )

    site_usd: Number = Field(20_000, ge=0, description="Price of a new site (π₁).")
    kva_usd: Number = Field(
        1_000, ge=0, description="Price of one kVA of PV (π₂), or of each end of a converter."
    )
    curtailment_usd_per_kwh: Number = Field(10, ge=0, description="Price of curtailed energy (π₃).")
    objective: Annotated[Literal["paper", "annual", "losses"], Word] = Field(
        "paper",
        description="`paper` is the paper's weighted sum, and `annual` is dollars a year. For `switching`, "
        "`paper` or `losses`.",
    )
    energy_weight: Number = Field(10, ge=0, description="ω₁, for each MW drawn during five minutes.")
    imbalance_weight: Number = Field(0.5, ge=0, description="ω₂, for each pu during five minutes.")
    capital_weight: Number = Field(1.2, ge=0, description="ω₃, for each $1,000 of capital.")
    curtailment_weight: Number = Field(2, ge=0, description="ω₄, for each dollar of curtailment.")
    seasons: Whole | None = Field(
        None,
        ge=1,
        le=12,
        description="The number of representative days, among which `time.months` is divided. Defaults to 4 "
        "for `annual`, or else 1.",
    )
    lifetime_years: Number = Field(25, gt=0, le=200, description="For `annual`: the life of what is built.")
    discount_rate: Share = Field(0.06, description="For `annual`: the yearly discount rate.")

    poles: Whole = Field(
        60, ge=1, le=MAX_POLES, description="For `stations`: the number of chargers to build."
    )
    max_poles: Whole | None = Field(None, ge=1, description="The most chargers at one site. Defaults to all.")
    pole_kw: Number = Field(8, gt=0, le=1e5, description="The power of each charger.")
    arrivals: Text = Field("residential", description="`residential`, `workplace` or `public`.")
    charging: Annotated[Literal["at-once", "tariff"], Word] = Field(
        "at-once", description="`at-once` or `tariff`."
    )
    pole_usd: Number = Field(3_000, ge=0, description="Price of a charger.")
    storage_usd_per_kw: Number = Field(250, ge=0, description="Price of a battery's power.")
    storage_usd_per_kwh: Number = Field(300, ge=0, description="Price of its usable energy.")
    max_storage_kw: Number | None = Field(
        None,
        ge=0,
        description="The largest battery at one site. Defaults to the power of `max_poles` chargers.",
    )
    storage_efficiency: Share = Field(
        0.95, gt=0, description="The efficiency of charging, and of discharging."
    )

    form: Annotated[Literal["linear", "big-m"], Word] = Field(
        "linear", description="`linear`, or the exact `big-m` program of `dro`, for small cases."
    )
    reference_kva: Number = Field(
        100,
        gt=0,
        description="The PV size at which a change of sun counts as kW in the Wasserstein distance.",
    )
    risk_model: Annotated[str | None, Word] = Field(
        None,
        description="The risk model of `soft-open-points`, `switching` or `reserves`, which `--controller` "
        "also sets. Each kind's page lists them.",
    )
    ties: tuple[tuple[Bus, Bus], ...] = Field(
        (), max_length=MAX_CANDIDATES, description="For `soft-open-points`: pairs of buses to build between."
    )
    loss_share: Share = Field(
        0.02,
        le=0.2,
        description="For `soft-open-points`: the share of its apparent power that each new end loses.",
    )
    tests: Whole = Field(
        10,
        ge=1,
        le=1000,
        description="For `soft-open-points`: the number of tests, of `test_days` days each.",
    )
    first_step_days: Whole = Field(
        100,
        ge=0,
        description="For `soft-open-points`: the days of the first test on which an attack's first step is "
        "judged too.",
    )
    max_trees: Whole = Field(
        24, ge=1, le=1000, description="For `switching`: the number of radial topologies to choose from."
    )
    switch_usd: Number = Field(0.01, ge=0, description="For `switching`: price of moving a switch.")
    buy_ahead: bool = Field(
        False, description="For `switching`: also fix the substation's power a day ahead."
    )
    radius_distance: Annotated[Literal["mean", "largest"] | None, Word] = Field(
        None,
        description="For `switching`: the distance between training days that scales the radius, `mean` or "
        "`largest`. Defaults to `mean`, and in format 1 to `largest`.",
    )
    model_days: Whole = Field(
        0, ge=0, le=10_000, description="For `switching`: unseen days to cost in its own linear model too."
    )
    radius_confidence: Share = Field(
        0.99, lt=1, description='For `switching` and `reserves`: β of the rule behind `radius_kw = "auto"`.'
    )
    mean_kw: Rows | None = Field(
        None, description="For `reserves`: each station's mean demand, as a list by period."
    )
    covariance: Rows | None = Field(
        None, description="For `reserves`: the demands' covariance in kW², station by station."
    )
    demand_scale: Number = Field(1.0, ge=0, description="For `reserves`: multiplies the mean.")
    covariance_scale: Number = Field(1.0, ge=0, description="For `reserves`: multiplies the covariance.")
    support_sigmas: Number | None = Field(
        None,
        gt=0,
        description="For `reserves`: the ellipsoid's radius. By default it holds 1 − `risk` of days.",
    )
    directions: Whole = Field(
        8,
        ge=1,
        le=60,
        description="For `reserves`: the principal directions in which the dual matrix H is dense.",
    )
    starts: Whole = Field(
        30,
        ge=1,
        le=10_000,
        description="For `reserves`: the starting points of each search for optimality cuts.",
    )
    feasibility_cuts: bool = Field(
        True, description="For `reserves`: false leaves them out, to show what they prevent."
    )
    gap: Share = Field(0.001, gt=0, description="Relative gap at which the search stops.")
    time_limit_seconds: Number = Field(
        900,
        gt=0,
        description="The time limit of the whole search. The test days come on top, and each call of the "
        "solver also ends at `controller.time_limit_seconds`.",
    )
    test_days: Whole = Field(
        200,
        ge=0,
        description="The number of unseen days on which the plan is judged.",
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_kind(cls, data: Any) -> Any:
        kind = word(data.get("kind")) if isinstance(data, dict) else None
        return {**_DEFAULTS.get(kind, {}), **data} if isinstance(kind, str) else data

    @model_validator(mode="after")
    def _fits_the_kind(self) -> "PlanTable":
        if self.risk_model not in (None, *RISK_MODELS.get(self.kind, ())):
            known = ", ".join(RISK_MODELS.get(self.kind, ("the name of its controller",)))
            raise ValueError(
                f"a plan of kind {self.kind} has no risk_model {self.risk_model!r}; it takes {known}"
            )
        if self.objective != "paper" and (self.objective == "losses") != (self.kind == "switching"):
            raise ValueError(f"a plan of kind {self.kind} has no objective {self.objective!r}")
        if (self.mean_kw is None) != (self.covariance is None):
            raise ValueError("give both mean_kw and covariance, or neither")
        return self
