"""The `[plan]` table of a scenario. Prices and weights marked π and ω are those of Prabawa and Choi."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.fields import MAX_POLES, Bus, Listed, Number, Share, Table, Text, Whole, Word

MAX_CANDIDATES = 200


class PlanTable(Table):
    """What `cosim plan` may build. The risk model and its samples are those of `[controller]`."""

    kind: Annotated[Literal["pv", "stations"], Word] = Field("pv", description="`pv` or `stations`.")
    candidates: Annotated[tuple[Bus, ...] | None, Listed] = Field(
        None, max_length=MAX_CANDIDATES, description="Buses to build at. Defaults to all, or 40 of many."
    )
    max_sites: Whole = Field(3, ge=0, description="Most new sites. Adding to existing PV takes none.")
    max_kva: Number | None = Field(
        None, ge=0, le=1e6, description="Most PV added on one phase of a site: a 30th of the feeder's load."
    )
    var_share: Share = Field(0.8, description="Of new inverters (ψ).")
    move_settings: bool = Field(True, description="If false, taps and capacitors stay as the file has them.")

    site_usd: Number = Field(20_000, ge=0, description="Price of a new site (π₁).")
    kva_usd: Number = Field(1_000, ge=0, description="Price of one kVA of PV (π₂).")
    curtailment_usd_per_kwh: Number = Field(10, ge=0, description="Price of curtailed energy (π₃).")
    objective: Annotated[Literal["paper", "annual"], Word] = Field(
        "paper", description="`paper` weighs one day against the capital; `annual` is dollars a year."
    )
    energy_weight: Number = Field(10, ge=0, description="ω₁, for each MW drawn during five minutes.")
    imbalance_weight: Number = Field(0.5, ge=0, description="ω₂, for each pu during five minutes.")
    capital_weight: Number = Field(1.2, ge=0, description="ω₃, for each $1,000 of capital.")
    curtailment_weight: Number = Field(2, ge=0, description="ω₄, for each dollar of curtailment.")
    seasons: Whole | None = Field(
        None, ge=1, le=12, description="Representative days, which share `time.months`: 4 if annual, else 1."
    )
    lifetime_years: Number = Field(25, gt=0, le=200, description="For `annual`.")
    discount_rate: Share = Field(0.06, description="For `annual`.")

    poles: Whole = Field(60, ge=1, le=MAX_POLES, description="For `stations`: how many must be built.")
    max_poles: Whole | None = Field(None, ge=1, description="Most at one site. Defaults to all.")
    pole_kw: Number = Field(8, gt=0, le=1e5, description="Power of each.")
    arrivals: Text = Field("residential", description="`residential`, `workplace` or `public`.")
    charging: Annotated[Literal["at-once", "tariff"], Word] = Field("at-once", description="As in a station.")
    pole_usd: Number = Field(3_000, ge=0, description="Price of a pole.")
    storage_usd_per_kw: Number = Field(250, ge=0, description="Price of a battery's power.")
    storage_usd_per_kwh: Number = Field(300, ge=0, description="Price of its usable energy.")
    max_storage_kw: Number | None = Field(None, ge=0, description="At one site: that of `max_poles` poles.")
    storage_efficiency: Share = Field(0.95, gt=0, description="Of charging, and of discharging.")

    form: Annotated[Literal["linear", "big-m"], Word] = Field(
        "linear", description="`linear`, or the exact `big-m` program of `dro`, for small cases."
    )
    reference_kva: Number = Field(100, gt=0, description="The PV size at which sun counts as kW in the ball.")
    gap: Share = Field(0.001, gt=0, description="Relative gap at which the search stops.")
    time_limit_seconds: Number = Field(900, gt=0, description="For the whole search.")
    test_days: Whole = Field(200, ge=0, description="Unseen days on which the plan is judged.")
