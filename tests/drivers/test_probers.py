from contextlib import suppress

import pytest

from labctl.errors import BusError, InstrumentError, SetupError

from .support import ADDRESS, Reply, Simulated, scripted

SOCKET = "TCPIP0::127.0.0.1::1412::SOCKET"
STATIONS = [("sentio", ADDRESS), ("sentio", SOCKET), ("velox", ADDRESS), ("velox", SOCKET)]
SENTIO = "MPI Corporation,Sentio - Probe System Software Suite,0,23.2.99.0"
VELOX = "Cascade Microtech,Velox,0,3.4"
DIES = [(0, 0), (-12, 3), (1, -100)]
WAFER = {
    "dies": DIES,
    "subsites": [{"name": name, "device": "mesfet", "structure": "device", "values": {}} for name in "ab"],
}


def sentio(version="23.2.99", left_over=()):
    prober, script = scripted("sentio")
    greeting = ["*RCS 1", "*IDN?", *map(Reply, left_over), Reply(SENTIO), "status:get_version"]
    with script.expecting(*greeting, Reply(f"0,0,Version: {version}")):
        assert prober.connect() == SENTIO
    return prober, script


def test_sentio_steps_to_separation_and_takes_the_last_die_for_success():
    prober, script = sentio(left_over=["0,0,545.0"])
    with script.expecting(
        *("set_stepping_contact_mode StepToSeparation", Reply("0,0,ok")),
        *("map:step_die 1,2,0", Reply("3072,0,1,2,0")),
        *("map:die:get_current_index", Reply("0,0,7,1,2"), "map:die:get_current_subsite", Reply("0,0,0")),
    ):
        prober.step(1, 2, 0, "")
        assert prober.position() == (1, 2, 0)


@pytest.mark.parametrize(("version", "names"), [("23.2.99", "CS"), ("25.2.0", ("Contact", "Separation"))])
@pytest.mark.parametrize(
    ("z", "height"), [(0, "contact"), (25, "contact"), (-500, "separated"), (-30, "unknown"), (90, "unknown")]
)
def test_sentio_height(version, names, z, height):
    prober, script = sentio(version)
    with script.expecting(
        *("get_chuck_site_status Wafer", Reply("0,0,1,1,1,1")),
        *(f"get_chuck_z {names[0]}", Reply(f"0,0,{z}"), f"get_chuck_z {names[1]}", Reply(f"0,0,{z + 500}.0")),
        *("get_chuck_site_heights Wafer", Reply("0,0,9000,500,25,50")),
    ):
        assert prober.height() == height


def test_sentio_without_a_contact_height():
    prober, script = sentio()
    with script.expecting(
        *("get_chuck_site_status Wafer", Reply("0,0,1,0,0,1")),
        *("move_chuck_contact", Reply("23,0,Contact height not set")),
    ):
        assert prober.height() == "unknown"
        with pytest.raises(InstrumentError, match=r"Contact height not set \(error 23\)"):
            prober.contact()


def velox_on_a_socket():
    prober, script = scripted("velox", address=SOCKET)
    version = [s for n in (2, 3) for s in (f"Cmd={n}:ReportSoftwareVersion:", Reply(f"Rsp={n}:0:3.4"))]
    with script.expecting("FCN=1:RegisterProberApp:labctl labctl 0", Reply("Rsp=1:0:1"), *version):
        assert prober.connect() == "Velox 3.4"
    return prober, script


def test_velox_over_its_message_server():
    prober, script = velox_on_a_socket()
    with script.expecting(
        *("Cmd=4:MoveChuckSeparation:", Reply("Rsp=4:0")),
        *("Cmd=5:StepNextDie:3 -1 0", Reply("Rsp=5:703:End of wafer")),
        *("Cmd=6:MoveChuckContact:", Reply("Rsp=5:0")),
    ):
        prober.separate()
        with pytest.raises(InstrumentError, match="End of wafer"):
            prober.step(3, -1, 0, "")
        with pytest.raises(BusError):
            prober.contact()


@pytest.mark.parametrize(
    ("reply", "height"),
    [
        ("0: 7 7 0 0 T 1 C 2 0 P", "contact"),  # a real station's
        ("0:7 7 0 0 T 1 S 2 0 P 0", "separated"),
        ("0: 7 7 0 0 T 1 A 2 0 P", "unknown"),
        ("0: 7 7 0 4 T 1 S 2 0 P", "unknown"),
    ],
)
def test_velox_height_over_gpib(reply, height):
    prober, script = scripted("velox", address=SOCKET, framing="gpib")
    version = ("ReportSoftwareVersion", Reply("0: 3.4"))
    in_step = ("*IDN?", Reply(VELOX))
    with script.expecting("*IDN?", Reply("0:"), Reply(VELOX), *version, *version, *in_step, *version):
        prober.connect()
    with script.expecting("ReadChuckStatus", Reply(reply)):
        assert prober.height() == height


def test_velox_on_no_subsite_must_be_stepped_before_it_counts_as_there():
    prober, script = velox_on_a_socket()
    with script.expecting(
        *("Cmd=4:ReadMapPosition2:", Reply("Rsp=4:0:3 1 0.0 0.0 -1 0 7 52 0 0")),
        *("Cmd=5:StepNextDie:3 1 0", Reply("Rsp=5:0:3 1 0 0")),
        *("Cmd=6:ReadMapPosition2:", Reply("Rsp=6:0:3 1 0.0 0.0 -1 0 7 52 0 0")),
    ):
        assert prober.position() is None
        prober.step(3, 1, 0, "")
        assert prober.position() == (3, 1, 0)


def test_velox_command_ids_wrap_below_1000():
    bench = station("velox", SOCKET)
    for _ in range(1001):
        bench.driver.height()
    assert max(int(sent[4:].split(":")[0]) for sent in bench.tape.sent) == 999


def station(name, address, **keys):
    bench = Simulated(name, address=address, wafer=WAFER, **keys)
    bench.driver.connect()
    return bench


@pytest.mark.parametrize(("name", "address"), STATIONS)
def test_walks_a_wafer_and_a_new_process_finds_where_it_is(name, address):
    bench = station(name, address)
    prober = bench.driver
    assert "warning" not in prober.prepare()
    assert (prober.route(), prober.position(), prober.height()) == (DIES, None, "separated")
    for site in [(col, row, subsite) for col, row in DIES for subsite in (0, 1)]:
        prober.separate()
        prober.step(*site, "")
        assert (prober.position(), prober.height()) == (site, "separated")
        prober.contact()
        prober.link.write(bench.tape.sent[-1])  # a killed run leaves a reply unread
        prober.link.close()
        prober = bench.new_driver()
        prober.connect()
        assert (prober.position(), prober.height()) == (site, "contact")
    assert bench.simulated_bench.violations() == []


@pytest.mark.parametrize(("name", "address"), STATIONS)
def test_heats_the_chuck(name, address):
    bench = station(name, address)
    bench.driver.set_temperature(358.15)
    bench.simulated_bench.sleep(5)
    assert not bench.driver.at_temperature() and bench.driver.temperature() < 310
    bench.simulated_bench.sleep(600)
    assert bench.driver.at_temperature() and bench.driver.temperature() == pytest.approx(358.15, abs=0.1)


@pytest.mark.parametrize(("name", "address"), STATIONS)
@pytest.mark.parametrize("kind", ["timeout", "short", "stale", "late", "error"])
def test_a_fault_gives_no_wrong_answer_and_no_second_move(name, address, kind):
    def work(prober):
        assert prober.route() == DIES
        for site in [(-12, 3, 1), (1, -100, 0)]:
            prober.step(*site, "")
            assert prober.position() == site
        for move, height in [(prober.contact, "contact"), (prober.separate, "separated")]:
            move()
            assert prober.height() == height

    clean = station(name, address)
    first = len(clean.tape.steps) + 1
    work(clean.driver)
    for at in range(first, len(clean.tape.steps), 2):
        bench = station(name, address, faults=[{"kind": kind, "at": at}])
        with suppress(InstrumentError):
            work(bench.driver)
        moves = [s.split(":", s.startswith("Cmd"))[-1] for s in bench.tape.sent if "ove" in s or "Die:" in s]
        moves += [s for s in bench.tape.sent if s.startswith(("map:step", "Step"))]
        assert len(moves) == len(set(moves))


def test_the_manual_prober_asks_and_never_opens_its_link():
    prober, script = scripted("manual-prober")
    asked = []
    prober.attend(asked.append)
    prober.connect()
    assert (prober.height(), prober.position(), prober.temperature()) == ("unknown", None, None)
    prober.separate()
    prober.separate()
    prober.step(2, -1, 1, "wide")
    prober.contact()
    assert [text.split()[0] for text in asked] == ["Lift", "With", "Lower"]
    assert "column 2, row -1, subsite 'wide'" in asked[1]
    assert (prober.height(), prober.position()) == ("contact", (2, -1, 1))
    assert not hasattr(script, "framing")
    with pytest.raises(SetupError, match="wafer map"):
        prober.route()


def test_an_unanswered_operator_leaves_the_height_unknown():
    def walk_away(_):
        raise KeyboardInterrupt

    prober, _ = scripted("manual-prober")
    prober.attend(lambda _: None)
    prober.separate()
    prober.attend(walk_away)
    with pytest.raises(KeyboardInterrupt):
        prober.contact()
    assert prober.height() == "unknown"


@pytest.mark.parametrize("settings", [{"extra_field": "on"}, {"version": "23.2.99.0"}])
def test_sentio_of_a_later_or_an_earlier_version(settings):
    prober = Simulated("sentio", simulated=settings, wafer=WAFER).driver
    prober.connect()
    assert prober.prepare() == {"status": "Ready,1" if "extra_field" in settings else "Ready"}
    prober.separate()
    assert prober.route() == DIES
    prober.set_temperature(358.15)
    assert not prober.at_temperature() and prober.temperature() < 358
    prober.step(*DIES[1], 1, "b")
    prober.contact()
    assert (prober.position(), prober.height()) == ((*DIES[1], 1), "contact")
