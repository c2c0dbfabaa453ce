import pytest


def day(header, cell):
    return [f"time,{header}", *(f"2023-06-13 {hour:02}:00,{cell}" for hour in range(24))]


@pytest.mark.parametrize(
    ("header", "cell", "kw", "offered"),
    [
        *(
            (x, 5000, 5e-3, "MW")
            for x in ("Load (mW)", "power_mW", "P [mWatt]", "Мощность (мВт)", "P (mWel)")
        ),
        *((x, 5000, 5e-3, "MWh") for x in ("Energy (mWh)", "mWhTotal")),
        ("S (mVA)", 5000, 5e-3, "MVA"),
        ("Load (1000 mW)", 5, 5e-3, "MW"),
        ("Load", "5000 mW", 5e-3, "MW"),
        ("Load,Unit", "5000,mW", 5e-3, "MW"),
        *((x, 5000, 5e-3, None) for x in ("Load (milliwatts)", "Energy (milliwatt-hours)")),
        *((x, 5, 5000, None) for x in ("MW", "Load (Mw)", "load_mw", "p_mw", "mwh", "MWH", "Мощность (МВт)")),
        ("Load (MW)", 60_000, 6e7, None),
        ("power_mw", 60_000, 6e7, "mW"),
        ("Maximum W", 5000, 5, None),
        ("q_mvar,p_mw", "1,5", 5000, None),
        ("Q (mVAr),P (kW)", "1,5", 5, None),
    ],
)
def test_a_small_m_is_never_mega_in_silence_where_it_may_be_milli(read, header, cell, kw, offered):
    result = read(day(header, cell))
    assert result["peak_kw"] == pytest.approx(kw)
    doubts = [
        warning.split("--unit ")[1].split()[0] for warning in result["warnings"] if "with m for" in warning
    ]
    assert doubts == [offered] * bool(offered)


@pytest.mark.parametrize(("unit", "kw"), [("mW", 5e-3), ("MW", 5e6), ("mw", 5e6)])
def test_the_option_settles_it(read, unit, kw):
    result = read(day("Load (mW)", 5000), unit=unit)
    assert result["peak_kw"] == pytest.approx(kw)
    assert not any("with m for" in warning for warning in result["warnings"])


@pytest.mark.parametrize(("unit", "value"), [("mW/m2", 5e5), ("mw/m²", 5e5), ("MW/CM2", 50), ("mJ/m2", 1.8)])
def test_the_sun_has_only_one_reading(read, unit, value):
    assert read(day(f"GHI ({unit})", value), "solar")["total"] == pytest.approx(12)


def test_sessions_in_milliwatt_hours(read):
    rows = ["arrival,departure,energy (mWh)", "2023-06-13 08:00,2023-06-13 12:00,9000000"]
    assert read(rows, "sessions")["total"] == pytest.approx(9)
