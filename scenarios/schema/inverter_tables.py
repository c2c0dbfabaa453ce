"""What an attacker may have an inverter do."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.fields import Bus, Listed, Number, Share, Table, Word

KNOTS_PU = (0.98, 1.01, 1.01, 1.04, 1.07)
"""Of the curve that `shift` moves, as in PyCIGAR's unbalance attack, whose shifts are the default too."""
_SHIFT_PU = (-0.1, 0.1, -0.1)
_Shift = Annotated[Number, Field(ge=-0.5, le=0.5)]


class InverterOrder(Table):
    """What a taken inverter does in one step, as in `InverterOrder(action="absorb", level=0.5)`."""

    action: Annotated[Literal["absorb", "inject", "trip", "shift"], Word] = Field(
        "absorb", description="`absorb` or `inject` vars, `trip`, or `shift` its curves by phase."
    )
    level: Share = Field(1.0, description="The share of its var limit that it uses.")
    priority: Annotated[Literal["watts", "vars"], Word] = Field(
        "watts",
        description="For `absorb` and `inject`: `watts` keeps the PV output, and `vars` cuts it to make "
        "room.",
    )
    shift_pu: tuple[_Shift, _Shift, _Shift] = Field(
        _SHIFT_PU, description="For `shift`: what is added to the curve's knots on phases a, b and c."
    )

    @model_validator(mode="after")
    def _fits_action(self) -> Self:
        if self.shift_pu != _SHIFT_PU and self.action != "shift":
            raise ValueError('shift_pu is for action = "shift"')
        if self.priority == "vars" and self.action in ("trip", "shift"):
            raise ValueError('priority is for action = "absorb" or "inject"')
        if self.level != 1 and self.action == "trip":
            raise ValueError('level is not for action = "trip"')
        return self


class InverterTable(InverterOrder):
    """More keys for the kind `inverter`. Its `share` is of the chosen inverters, for the day."""

    inverters: Annotated[tuple[Bus, ...], Listed] = Field(
        ("*",),
        min_length=1,
        description="By name or pattern: a `[[pv]]`, `[[storage]]` or station, or the model's own "
        "`pvsystem.name` and `storage.name`.",
    )
