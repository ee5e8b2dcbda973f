import pytest
from labctl.sim_instruments.instruments.sentio import Sentio
from labctl.sim_instruments.instruments.velox import Velox

from .wire import Wire


def loaded(simulator, *address, **settings):
    wire = Wire(simulator, *address, **settings)
    wire.instrument.staged(None)
    return wire


def converse(wire, dialogue):
    assert [(command, wire.ask(command)) for command, _ in dialogue] == dialogue


def test_sentio_walks_its_route():
    converse(
        loaded(Sentio),
        [
            ("*RCS 1", None),
            ("map:die:get_current_index", "0,0,No active die"),
            ("set_stepping_contact_mode StepToSeparation", "0,0,ok"),
            ("map:get_num_dies Selected", "0,0,3"),
            ("map:path:get_die 2", "0,0,1,2"),
            ("map:step_first_die", "0,0,0,0,0"),
            ("map:subsite:step open pad", "2048,0,0,0,1"),
            ("map:subsite:step_next", "0,0,1,0,0"),
            ("map:step_die 1, 2, 1", "3072,0,1,2,1"),
            ("map:die:get_current_index", "0,0,2,1,2"),
            ("map:step_next_die", "11,0,End of route"),
            ("map:step_die 7,7", "8,0,No such die on the map"),
            ("map:step_die 1", "7,0,Wrong number of parameters"),
            ("map:step_die a,b", "6,0,Invalid parameter"),
            ("MoveChuckContact", "4,0,Unknown command"),
            ("get_chuck_z C", "0,0,-300.0"),
            ("chuck:move_z Contact,0", "0,0,0.0,Contact"),
            ("status:set_chuck_temp 85.00, False", "12,0,The chuck must move to lift height"),
            ("start_initialization", "0,1,ok"),
            ("query_command_status 1", "30,0,Command pending"),
            ("wait_complete 1, 180", "0,0,ok"),
            ("abort_command 2", "32,0,Unknown command id"),
            ("*LOCAL", None),
        ],
    )


@pytest.mark.parametrize(
    ("simulator", "settings", "commands", "events"),
    [
        (Sentio, {}, [], ["separate", (1, 0, 0), "contact"]),
        (Sentio, {}, ["set_stepping_contact_mode StepToSeparation"], ["separate", (1, 0, 0)]),
        (Sentio, {}, ["set_stepping_contact_mode LockContact"], []),
        (Velox, {}, [], ["separate", (1, 0, 0), "contact"]),
        (Velox, {"protection": "interlock"}, [], []),
        (Velox, {"protection": "none"}, [], [(1, 0, 0)]),
    ],
)
def test_a_step_from_contact_does_what_the_mode_says(simulator, settings, commands, events):
    moves = (
        ["move_chuck_contact", "map:step_die 1,0"]
        if simulator is Sentio
        else ["MoveChuckContact", "StepNextDie 1 0"]
    )
    assert loaded(simulator, **settings).send(*commands, *moves).station.events == ["contact", *events]


def test_a_die_takes_about_a_second():
    wire = loaded(Velox).send("MoveChuckContact")
    began = wire.station.clock
    wire.send("MoveChuckSeparation", "StepNextDie", "MoveChuckContact")
    assert wire.station.clock - began == pytest.approx(1, abs=0.05)


def test_there_is_no_route_before_a_wafer_is_loaded():
    assert Wire(Sentio).ask("map:step_first_die").startswith("11,")


def test_staging_the_same_wafer_leaves_the_chuck_where_a_run_died():
    wire = loaded(Sentio)
    wire.ask("map:step_die 1,2")
    wire.instrument.staged(None)
    converse(wire, [("map:die:get_current_index", "0,0,2,1,2"), ("get_chuck_z Contact", "0,0,0.0")])


def test_the_chuck_takes_time_to_heat():
    wire = loaded(Sentio)
    wire.ask("status:set_chuck_temp 85.00, False")
    seen = []
    for seconds in (100, 210, 60):
        wire.station.spend(seconds)
        seen.append((wire.ask("status:get_chuck_thermo_state"), round(wire.station.kelvin)))
    assert seen == [("0,0,Heating", 320), ("0,0,Soaking", 358), ("0,0,Controlling", 358)]


def test_velox_over_gpib():
    wire = loaded(Velox)
    assert wire.ask("*IDN?").startswith("Cascade Microtech,Velox")
    converse(
        wire,
        [
            ("ReadMapPosition2", "0: 0 0 0.0 0.0 -1 2 0 3 0 0"),
            ("StepFirstDie 0 0", "0: 0 0 1 2"),
            ("StepNextDie 1 2 1", "0: 1 2 2 2"),
            ("ReadMapPosition2", "0: 1 2 5200.0 10000.0 1 2 3 3 0 0"),
            ("ReadChuckPosition Y H", "0: 5200.0 10000.0 -300.0"),
            ("StepNextDie", "703: End of wafer"),
            ("MoveChuckContact 50", "0:"),
            ("ReadChuckStatus", "0: 7 7 0 0 T 1 C 2 0 P"),
            ("GetDieDataAsNum 2", "0: 2 1 0 0 0"),
            ("GetSubDieData 1", '0: 1 200.0 0.0 "open pad" 0'),
            ("SetHeaterTemp -10 C", "0: -10.0 C"),
            ("ReadTemperatureChuckStatus", "0: 2"),
            ("HeatChuck -10 C", "0: -10.0 C"),
            ("ReadTemperatureChuckStatus", "0: 4"),
            ("*OPT?", "509: Unknown command"),
        ],
    )


@pytest.mark.parametrize(
    "link", [("TCPIP0::127.0.0.1::1412::SOCKET",), ("GPIB0::28::INSTR", {"framing": "socket"})]
)
def test_velox_over_its_message_server(link):
    wire = loaded(Velox, *link)
    converse(
        wire,
        [
            ("Cmd=1:GetNumSelectedDies:", None),
            ("FCN=1:RegisterProberApp:me me 0", "Rsp=1:0:"),
            ("*IDN?", None),
            ("Cmd=2:StepNextDie:1 0", "Rsp=2:0:1 0 1 2"),
            ("Cmd=999:MoveChuckAlign:", "Rsp=999:0"),
            ("Cmd=1000:MoveChuckContact:", None),
        ],
    )
    wire.instrument.refuse(b"Cmd=7:MoveChuckContact:")
    assert wire.ask() == "Rsp=7:999:Command failed"
    assert "contact" not in wire.station.events
