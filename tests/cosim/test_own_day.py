"""A model's own day against plain OpenDSS, on small circuits put together at random."""

from functools import partial

import numpy as np
import opendssdirect
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cosim

GRID = """Clear
New Circuit.c basekv=12.47 pu=1.01 bus1=s mvasc3=150 mvasc1=140
New Line.one bus1=s bus2=a r1=0.9 x1=1.4 r0=2 x0=4 c1=0 c0=0
New Transformer.reg phases=3 buses=[a r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New Line.two bus1=r bus2=b r1=1.2 x1=1.5 r0=2.5 x0=4.5 c1=0 c0=0
New Load.base bus1=b kv=12.47 kw=900 kvar=300
New XYCurve.vv npts=6 xarray=[0.5 0.95 0.99 1.0 1.04 1.5] yarray=[0.4 0.4 0 0 -0.4 -0.4]
New XYCurve.vw npts=4 xarray=[0.5 1.0 1.05 1.5] yarray=[1 1 0.3 0.3]
New XYCurve.heat npts=3 xarray=[0 25 50] yarray=[1.1 1 0.85]
New XYCurve.eff npts=3 xarray=[0.2 0.5 0.9] yarray=[0.88 0.94 0.97]
"""
END = "Set maxcontroliter=100 voltagebases=[12.47]\nCalcvoltagebases\n"


def plain_day(master, mode, step_minutes, steps, day=0, options=""):
    """Voltages by node, and the kW that each class draws, at each step."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = _context()
    dss.Text.Command("Clear")
    dss.Text.Command(f'Redirect "{master}"')
    dss.Text.Command(
        f"Set mode={mode} stepsize={step_minutes}m number=1 tolerance=1e-8 maxiterations=200 "
        f"maxcontroliter=100 hour={24 * day} {options}"
    )
    voltages, drawn = [], {}
    for step in range(steps):
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        voltages.append(dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)))
        for kind in ("vsource", "isource", "load", "pvsystem", "generator", "storage"):
            dss.Circuit.SetActiveClass(kind)
            more = dss.ActiveClass.First() if dss.ActiveClass.Count() else 0
            while more:  # by name, a duplicate could not be reached
                drawn.setdefault(kind, np.zeros(steps))[step] += sum(dss.CktElement.Powers()[::2])
                more = dss.ActiveClass.Next()
    return voltages, drawn


def _context(kept=[]):  # noqa: B006
    kept += [] if kept else [opendssdirect.NewContext()]
    return kept[0]


def assert_is_the_plain_day(result, master, mode, day=0):
    time = result.scenario.time
    voltages, drawn = plain_day(master, mode, time.step_minutes, time.steps, day)
    theirs = np.array([[step[node] for node in result.voltages] for step in voltages])
    assert np.abs(result.voltages.to_numpy() - theirs).max() < 1e-5

    ours, zero = result.devices, np.zeros(time.steps)
    expected = {
        "substation_kw": -drawn["vsource"],
        "load_kw": drawn["load"],
        "pv_kw": -drawn.get("pvsystem", zero),
        "generator_kw": -drawn.get("generator", zero) - drawn.get("isource", zero),
        "storage_kw": drawn.get("storage", zero),
    }
    for column, kw in expected.items():
        assert ours[column].to_numpy() == pytest.approx(kw, abs=0.05), column
    given_kw = ours.substation_kw + ours.pv_kw + ours.generator_kw
    assert given_kw.to_numpy() == pytest.approx(ours.load_kw + ours.storage_kw + ours.losses_kw, abs=0.05)


class Model:
    """Draws the parts of a circuit."""

    def __init__(self, seed, folder, mode):
        self.rng, self.folder, self.mode, self.lines = np.random.default_rng(seed), folder, mode, []

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def shape(self, low=0.2, high=1.0, actual=False):
        """Defines a shape in one of OpenDSS's forms, and gives the property that names it."""
        name, count = f"s{len(self.lines)}", self.one_of(3, 7, 24, 50)
        p, q = self.rng.uniform(low, high, (2, count)).round(3)
        hours = np.sort(self.rng.choice(np.arange(1, 200), count, replace=False)) / 7
        text, file = lambda x: f"[{' '.join(map(str, x))}]", self.folder / f"{name}.csv"
        form = self.one_of(
            "inline", "qmult", "uneven", "file", "csvfile", "pq", "hours", "single", "like", "base"
        )
        timing = self.one_of("interval=1", "minterval=20", "sinterval=1000", "interval=3.5")
        between = self.one_of("avg", "edge")
        columns = {"pq": [p, q], "hours": [hours, p]}.get(form, [p])
        np.savetxt(file, np.transpose(columns), delimiter=",", fmt="%.12g")
        p.astype(np.float32).tofile(file.with_suffix(".sng"))
        self.lines += [f"New Loadshape.{name}a npts={count} {timing} mult={text(p)}"] * (form == "like")
        table = {
            "inline": f"{timing} mult={text(p)} interpolation={between}",
            "qmult": f"{timing} mult={text(p)} qmult={text(q * (q > low + 0.2 * (high - low)))}",
            "uneven": f"hour={text([0, *hours[1:]])} mult={text(p)} interpolation={between}",
            "file": f"{timing} mult=(file={file.name})",
            "csvfile": f"{timing} csvfile={file.name}",
            "pq": f"{timing} pqcsvfile={file.name}",
            "hours": f"interval=0 csvfile={file.name}",
            "single": f"{timing} sngfile={name}.sng",
            "like": f"like={name}a",
            "base": f"{timing} mult={text(4 * p)} pbase=4 action=normalize",
        }[form]
        if low > 0.5 and form in ("hours", "qmult"):  # a source's voltage must not start from zero
            table = f"{timing} mult={text(p)}"
        self.lines.append(f"New Loadshape.{name} npts={count} {table}{' useactual=yes' * actual}")
        return f"{self.one_of('daily', self.mode)}={name}"

    def load(self):
        actual = self.rng.random() < 0.3
        place = self.one_of("b kv=12.47", "b.2 phases=1 kv=7.2", "a conn=delta kv=12.47")
        parts = [
            f"kw=500 {self.one_of('pf=0.9', 'pf=-0.95', 'kvar=150', '')}",
            self.shape(100, 600, True) if actual else self.shape(),
        ]
        band = self.one_of("", "vminpu=0.99", "vminpu=0.8 vmaxpu=1.0")
        status = self.one_of("variable", "variable", "fixed", "exempt")
        model = self.one_of(1, 1, 2, 3, 4, 5, 6, 7)
        if model in (6, 7):  # which jump at the edge of their band, where a power flow may have no solution
            band = self.one_of("vminpu=0.7 vmaxpu=1.3", "vminpu=1.2 vmaxpu=1.3", "vminpu=0.6 vmaxpu=0.7")
        power = " ".join(self.rng.permutation(parts))
        return f"New Load.l{len(self.lines)} bus1={place} {power} {band} status={status} model={model}"

    def generator(self):
        shape = self.shape(100, 500, True) if self.rng.random() < 0.3 else self.shape()
        more = self.one_of("", "status=fixed", "dispmode=loadlevel dispvalue=0.8", "model=2")
        return f"New Generator.g bus1=b kv=12.47 kw=600 pf=0.95 {shape} {more}"

    def pv(self):
        self.lines.append("New TShape.t npts=4 interval=5 temp=[10 30 60 20]")
        heat = self.one_of("", f"p-tcurve=heat t{self.mode}=t effcurve=eff")
        control = self.one_of(
            "",
            "InvControl.i mode=voltvar vvc_curve1=vv rateofchangemode=lpf lpftau=1500",
            "InvControl.i mode=voltvar vvc_curve1=vv rateofchangemode=risefall risefalllimit=0.00002",
            "InvControl.i mode=voltvar vvc_curve1=vv voltage_curvex_ref=avg avgwindowlen=7200",
            "InvControl.i mode=voltwatt voltwatt_curve=vw",
            "InvControl.i mode=dynamicreaccurr dynreacavgwindowlen=7200 dbvmin=1 dbvmax=1",
            "ExpControl.e vreg=1 slope=10 vregtau=5000 deltaq_factor=0.3",
        )
        system = (
            f"New PVSystem.p bus1=b kv=12.47 kva=1500 pmpp=1400 irradiance=0.9 {self.shape(0, 1.2)} {heat}"
        )
        return f"{system}\nNew {control}" if control else system

    def storage(self):
        battery = "New Storage.b bus1=b kv=12.47 kwrated=400 kva=400 kwhrated=1200 %stored=50 "
        controller = "\nNew StorageController.c element=Line.one "
        return (
            battery
            + self.one_of(
                lambda: "state=discharging",
                lambda: f"dispmode=follow {self.shape(-1, 1)}",
                lambda: f"dischargetrigger=0.7 chargetrigger=0.4 {self.shape()}",
                lambda: "dispmode=loadlevel dischargetrigger=0.9 chargetrigger=0.65",
                lambda: (
                    f"{controller}modedischarge=peakshave kwtarget=1000 timechargetrigger=2 %ratecharge=50"
                ),
                lambda: (
                    f"{controller}modedischarge=time timedischargetrigger=9 timechargetrigger=3 %ratekw=40"
                ),
                lambda: f"{controller}modedischarge=loadshape {self.shape(-1, 1)}",
            )()
        )

    def source(self):
        return f"Edit Vsource.source {self.shape(0.96, 1.04)}"

    def current_source(self):
        return f"New Isource.i bus1=a amps=10 {self.shape()}"

    def capacitor(self):
        control = self.one_of(
            lambda: "type=time on=7.25 off=18.25",
            lambda: "type=voltage ptratio=60 on=117.5 off=121.5",
            lambda: "type=kvar on=350 off=-100",
            lambda: f"type=follow controlsignal={self.shape(-1, 1).partition('=')[2]}",
        )()
        bank = "New Capacitor.k bus1=b kv=12.47 kvar=300"
        return f"{bank}\nNew CapControl.k capacitor=k element=Line.two {control}"

    def regulator(self):
        return "New RegControl.reg transformer=reg winding=2 vreg=122 band=1.5 ptratio=60 delay=45"

    def tie(self):
        state = self.one_of("normal=open action=open", "state=open", "normal=closed action=open")
        line = "New Line.tie bus1=s bus2=b r1=3 x1=4 r0=6 x0=9 c1=0 c0=0"
        return f"{line}\nNew SwtControl.tie switchedobj=Line.tie switchedterm=1 {state}"

    def options(self):
        timed = ["Set controlmode=time"] * ("SwtControl" not in self.lines[-1])  # whose delay we leave out
        return self.one_of("Set loadmult=0.8", "Set year=3 %growth=8", "Set genmult=0.5", *timed)

    def duplicate(self):
        return (
            f"Set allowduplicates=yes\nNew Load.base bus1=a kv=12.47 kw=200 {self.shape()}\nLoad.base.kw=700"
        )


FEATURES = (
    *("load", "load", "generator", "pv", "storage", "source", "current_source", "capacitor", "regulator"),
    *("tie", "options", "duplicate"),
)


def random_master(folder, seed, mode):
    model = Model(seed, folder, mode)
    for feature in ["load", *(name for name in FEATURES if model.rng.random() < 0.4)]:
        definition = getattr(model, feature)()
        model.lines.append(definition)
    master = folder / "master.dss"
    master.write_text(GRID + "\n".join(model.lines) + "\n" + END + model.one_of("", "Solve\n"))
    return master


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    mode=st.sampled_from(["daily", "yearly"]),
    step=st.sampled_from([15, 30, 60]),
    day=st.sampled_from([0, 0, 3]),
)
def test_each_step_is_the_next_solve_of_plain_opendss(tmp_path_factory, seed, mode, step, day):
    master = random_master(tmp_path_factory.mktemp("own"), seed, mode)
    keys = {"load.mode": mode, "load.day": day, "time.step_minutes": step}
    result = cosim.simulate(cosim.load_scenario(master, keys))
    plain = partial(plain_day, master, mode, step, result.summary["steps"], day)
    if result.summary["unsettled_steps"] or result.summary["converged_steps"] < result.summary["steps"]:
        with pytest.raises((opendssdirect.DSSException, AssertionError)):
            plain()
        return
    if "rateofchangemode" in master.read_text():  # where OpenDSS may not repeat itself to 1e-5 pu
        first, second = ([list(x.values()) for x in plain(more)[0]] for more in ("", "miniterations=9"))
        assume(np.abs(np.subtract(first, second)).max() < 1e-6)
    assert_is_the_plain_day(result, master, mode, day)
