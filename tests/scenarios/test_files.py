import codecs

import pytest

from feeders.errors import InputError
from scenarios.schema.files import MAX_BYTES, MAX_EXTENDS, bundled_scenarios, read_scenario, scenario_text

TEXT = 'feeder = "IEEE13"\n# Café\n[[station]]\nname = "EVCS"\nbus = 671\npoles = [{ count = 4, kw = 8 }]\n'


def written(tmp_path, text, name="s.toml"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        f"```toml\n{TEXT}```".replace(" = ", "\xa0=\xa0").encode(),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, raw):
    scenario = read_scenario(written(tmp_path, raw))
    assert (scenario.feeder, scenario.station[0].name, scenario.station[0].bus) == ("ieee13", "evcs", "671")


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_resolved_scenario_reads_back_the_same(tmp_path, name):
    text = scenario_text(read_scenario(name))
    assert scenario_text(read_scenario(written(tmp_path, text))) == text


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"sead": 1}, ["'sead'", "'seed'"]),
        ({"load.peek": 1}, ["load.peek", "'peak'"]),
        ({"attack.0.share": 20}, ["attack.0.share = 20", "write 0.2"]),
        ({"attack.0.shre": 0.1}, ["attack.0.shre", "'share'"]),
        ({"attack.0.stations": ["evcs64"]}, ["'evcs64'", "evcs645"]),
        ({"attack.0.start": "25:00"}, ["attack.0.start", "24:00"]),
        ({"attack.1.share": 1}, ["numbered from 0", "attack.1.kind"]),
        ({"attack.3.share": 1}, ["list of 1"]),
        ({"controller.risk": 0.95}, ["write 0.05"]),
        ({"controller.radius_kw": -1}, ["radius_kw", '"auto"']),
        ({"limits.v_min_pu": 1.06}, ["below v_max_pu"]),
        ({"time.step_minutes": 7}, ["divide an hour"]),
        ({"time.hours": 1e6}, ["time.hours", "168"]),
        ({"station.0.poles.0.count": 10**9}, ["count", "20000"]),
        ({"load.peak": float("nan")}, ["load.peak", "finite"]),
        ({"pv.0.name": "evcs645"}, ["two devices"]),
        ({"pv.0.name": "<script>"}, ["a name has"]),
        ({"pv.0.name": "=1+1"}, ["a name has"]),
        ({"pv.0.name": "x kw=9999"}, ["a name has"]),
        ({"format_version": 3}, ["newer release"]),
    ],
)
def test_a_mistake_is_named_with_what_would_be_right(overrides, words):
    with pytest.raises(InputError) as caught:
        read_scenario("ieee13-attack", overrides)
    assert all(word in str(caught.value) for word in words), caught.value


def test_paths_are_relative_to_the_file_that_holds_them(tmp_path):
    (tmp_path / "base").mkdir()
    written(tmp_path / "base", "", "net.dss")
    written(
        tmp_path / "base", 'feeder = ".\\net.dss"\nseed = 4\n[load]\npeak = 0.5\nnoise = 0.2', "base.toml"
    )
    scenario = read_scenario(written(tmp_path, 'extends = "base/base.toml"\n[load]\npeak = 0.7'))
    assert scenario.feeder == str(tmp_path / "base" / "net.dss")
    assert (scenario.seed, scenario.load.peak, scenario.load.noise) == (4, 0.7, 0.2)


def test_extends_refuses_a_circle_and_too_deep_a_chain(tmp_path):
    written(tmp_path, 'extends = "a.toml"', "b.toml")
    with pytest.raises(InputError, match="circle"):
        read_scenario(written(tmp_path, 'extends = "b.toml"', "a.toml"))
    for number in range(MAX_EXTENDS + 2):
        written(tmp_path, f'extends = "{number + 1}.toml"', f"{number}.toml")
    with pytest.raises(InputError, match="deep"):
        read_scenario(tmp_path / "0.toml")


def test_too_large_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit"):
        read_scenario(written(tmp_path, b"#" * (MAX_BYTES + 1)))


def test_taking_the_attack_away_leaves_the_threat():
    scenario = read_scenario("ieee13-attack")
    assert scenario.without_attack().attack == ()
    assert scenario.without_attack().threat == scenario.attack
