"""The bus in this process and over loopback sockets, through real pyvisa resources."""

import gc
import json
import socket
import weakref
from contextlib import ExitStack, closing

import pytest
import pyvisa
from labctl.sim_instruments import assembly, backend, control
from labctl.sim_instruments.interfaces import SimInstrument
from pytest import approx
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError
from pyvisa_sim.highlevel import SimVisaLibrary

from .station_bench import described, scene

PAYLOAD = bytes(range(256)) * 100
GPIB, SOCKET, VXI = "GPIB0::5::INSTR", "TCPIP0::echo::5025::SOCKET", "TCPIP0::echo::inst0::INSTR"


class Echo(SimInstrument):
    """Answers 'x?' with 'x', and keeps a list of everything else."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.heard = []

    def receive(self, message):
        answers = {b"heard?": b"[" + b",".join(self.heard) + b"]", b"block?": b"#525600" + PAYLOAD}
        if message.endswith(b"?"):
            self.replies.append(answers.get(message, message[:-1]) + b"\n")
        else:
            self.heard.append(message.hex().encode() if b"\n" in message else message)

    def refuse(self, message):
        self.heard.append(b"refused")

    def serial_poll(self):
        return 64 + len(self.heard)

    def device_clear(self):
        super().device_clear()
        self.heard.clear()


class GpibEcho(Echo):
    links = ("gpib",)


class Entry:
    def __init__(self, kind):
        self.load = lambda: kind


class Setup:
    """A bench behind one of the two transports."""

    def __init__(self, stack, served, bench, staged=None):
        self.addresses = {name: keys["address"] for name, keys in bench["instruments"].items()}
        self._stack, self._adapters, self.adapter = stack, {}, None
        if served:
            self.server = stack.enter_context(closing(backend.serve(bench, scene())))
            self.addresses, self._adapters = self.server.addresses, self.server.adapters
        self.simulated_bench = stack.enter_context(
            closing(backend.remote(self.server.control) if served else backend.local(bench))
        )
        self.simulated_bench.stage(staged or scene())
        self.manager = pyvisa.ResourceManager(self.simulated_bench.visa_library())

    def open(self, name="echo", timeout=5000):
        def opened(address, **keys):
            return self._stack.enter_context(self.manager.open_resource(address, **keys))

        if name in self._adapters:
            self.adapter = opened(self._adapters[name], timeout=timeout)
            return opened(self.addresses[name], write_termination="\n")
        return opened(self.addresses[name], write_termination="\n", read_termination="\n", timeout=timeout)

    def shut(self, resource):
        resource.close()
        if self.adapter:
            self.adapter.close()

    def times_out(self, resource, act):
        """Only the wait that is meant to fail is short."""
        timed = self.adapter or resource
        timed.timeout = 30
        with pytest.raises(VisaIOError) as caught:
            act()
        timed.timeout = 5000
        return caught.value.error_code == StatusCode.error_timeout


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def echo(stack, monkeypatch):
    monkeypatch.setattr(assembly, "_installed", lambda: {"echo": Entry(Echo), "gpib-echo": Entry(GpibEcho)})

    def make(address, served=False, faults=()):
        instruments = {"echo": {"driver": "gpib-echo" if address == GPIB else "echo", "address": address}}
        bench = {"instruments": instruments, "terminals": {"gate": {}}, "faults": list(faults)}
        return Setup(stack, served, bench)

    return make


def ask(resource, text):
    return resource.query(text).rstrip("\n")


everywhere = pytest.mark.parametrize(
    ("address", "served"), [(GPIB, False), (SOCKET, False), (VXI, False), (GPIB, True), (SOCKET, True)]
)


@everywhere
def test_text_and_blocks_arrive_whole(echo, address, served):
    resource = echo(address, served).open()
    resource.write("1e+3")
    resource.write("two", termination="\r\n")
    assert ask(resource, "heard?") == "[1e+3,two]"
    assert resource.query_binary_values("block?", "B", container=bytes, expect_termination=True) == PAYLOAD
    assert ask(resource, "next?") == "next"
    resource.write("block?")
    assert resource.read_raw() == b"#525600" + PAYLOAD[:11]  # a raw read stops at the first line feed


@pytest.mark.parametrize(("address", "served"), [(GPIB, False), (VXI, False), (GPIB, True)])
def test_poll_clear_and_escaped_bytes_on_a_bus(echo, address, served):
    resource = echo(address, served).open()
    resource.write_raw(b"\x1b\n+\r.\n")
    assert resource.read_stb() == 65
    assert ask(resource, "heard?") == "[1b0a2b0d2e]"
    resource.clear()
    assert resource.read_stb() == 64


@pytest.mark.parametrize("served", [False, True])
def test_a_socket_has_no_poll_and_no_end_of_message(echo, served):
    setup = echo(SOCKET, served)
    resource = setup.open()
    with pytest.raises(VisaIOError, match="NSUP_OPER"):
        resource.read_stb()
    resource.read_termination = None
    assert setup.times_out(resource, lambda: resource.query("a?"))


def test_silence_and_transactions_cost_virtual_time(echo):
    setup = echo(GPIB)
    resource = setup.open(timeout=600_000)
    resource.query_binary_values("block?", "B")
    resource.read_stb()
    assert (setup.simulated_bench.transactions, setup.simulated_bench.now()) == (
        3,
        approx(3e-3 + (6 + 25608 + 1) / 500e3),
    )
    with pytest.raises(VisaIOError, match="TMO"):
        resource.read()
    assert setup.simulated_bench.now() == approx(600.055, abs=1e-3)
    assert setup.simulated_bench.busy_seconds > 0


def test_unknown_addresses_fail_as_real_ones_do(echo):
    manager = echo(GPIB).manager
    with pytest.raises(VisaIOError, match="NLISTENERS"):
        manager.open_resource("GPIB0::6::INSTR").write("a")
    with pytest.raises(ConnectionRefusedError):
        manager.open_resource(SOCKET).write("a")
    with pytest.raises(VisaIOError, match="RSRC_NFOUND"):
        manager.open_resource(VXI)
    manager.open_resource("PRLGX-TCPIP0::adapter::1234::INTFC", timeout=100)
    assert manager.open_resource("GPIB::5").query("a?") == "a\n"


def test_each_rig_has_a_library_of_its_own_that_dies_with_it():
    first, second = backend.local(described()), backend.local(described())
    assert isinstance(first.visa_library(), SimVisaLibrary)
    assert first.visa_library() is not second.visa_library()
    pyvisa.ResourceManager(first.visa_library())
    library = weakref.ref(first.visa_library())
    first.close()
    del first
    gc.collect()
    assert library() is None


@everywhere
def test_timeouts_lose_a_write_or_a_reply(echo, address, served):
    setup = echo(address, served, [{"kind": "timeout", "at": 1}, {"kind": "timeout", "at": 3}])
    resource = setup.open()
    if served:
        resource.write("lost")
    else:
        assert setup.times_out(resource, lambda: resource.write("lost"))
    assert setup.times_out(resource, lambda: resource.query("a?"))
    assert ask(resource, "heard?") == "[]"


@everywhere
def test_a_late_reply_answers_the_next_question(echo, address, served):
    setup = echo(address, served, [{"kind": "late"}])
    resource = setup.open()
    assert setup.times_out(resource, lambda: resource.query("a?"))
    assert ask(resource, "b?") == "a"


@everywhere
def test_a_stale_reply_waits_until_there_is_one_to_repeat(echo, address, served):
    resource = echo(address, served, [{"kind": "stale"}]).open()
    assert [ask(resource, f"{text}?") for text in "abc"] == ["a", "a", "b"]


@everywhere
def test_garbling_strikes_the_replies_to_the_commands_named(echo, address, served):
    resource = echo(address, served, [{"kind": "garbled", "command": "X", "at": 2, "times": 2}]).open()
    resource.encoding = "latin-1"
    intact = [ask(resource, f"{text}?") == text for text in ("x1", "a", "x2", "b", "x3", "x4")]
    assert intact == [True, True, False, True, False, True]


@pytest.mark.parametrize(("writes", "header"), [(0, b"#5?????"), (1, b"#525599")])
def test_a_garbled_block_has_a_bad_header(echo, writes, header):
    resource = echo(GPIB, faults=[{"kind": "garbled"}]).open()
    for message in ["a"] * writes + ["block?"]:
        resource.write(message)
    assert resource.read_bytes(7) == header


@everywhere
def test_a_short_reply_has_no_terminator(echo, address, served):
    setup = echo(address, served, [{"kind": "short"}])
    resource = setup.open()
    resource.write("1.2345?")
    if served or address == SOCKET:
        assert setup.times_out(resource, resource.read_raw)
    else:
        assert resource.read_raw() == b"1.2"


@everywhere
def test_an_error_waits_for_a_write(echo, address, served):
    resource = echo(address, served, [{"kind": "error", "at": 2}]).open()
    assert ask(resource, "a?") == "a"
    resource.write("b")
    assert ask(resource, "heard?") == "[refused]"


@everywhere
def test_a_lost_link_carried_out_its_write_and_mends_on_reopening(echo, address, served):
    setup = echo(address, served, [{"kind": "lost-link"}])
    resource = setup.open()
    with pytest.raises((ConnectionError, VisaIOError), match=r"reset|pipe|abort|closed|CONN_LOST"):
        resource.write("done")
        resource.read()
    setup.shut(resource)
    assert ask(setup.open(), "heard?") == "[done]"


@everywhere
def test_a_dead_instrument_stays_dead(echo, address, served):
    setup = echo(address, served, [{"kind": "dead", "at": 3}])
    resource = setup.open()
    assert ask(resource, "a?") == "a"
    for _ in range(2):
        assert setup.times_out(resource, lambda resource=resource: resource.query("a?"))
        setup.shut(resource)
        resource = setup.open()


def test_an_interrupt_is_a_real_signal_and_cannot_be_served(echo):
    resource = echo(GPIB, faults=[{"kind": "interrupt", "at": 2}]).open()
    resource.write("a")
    with pytest.raises(KeyboardInterrupt):
        resource.read_stb()
    with pytest.raises(ValueError, match="cannot be served"):
        echo(GPIB, True, [{"kind": "interrupt"}])


def real_bench():
    instruments = {
        "smu": {"driver": "hp4145", "address": "GPIB0::17::INSTR"},
        "spare": {"driver": "hp4145", "address": "GPIB0::18::INSTR"},
        "vna": {"driver": "e5071b", "address": "GPIB0::16::INSTR"},
        "prober": {"driver": "sentio", "address": "TCPIP0::prober::35555::SOCKET"},
        "hands": {"driver": "manual-prober", "address": None},
    }
    return described(instruments=instruments, rf_path=None)


def test_readings_are_bit_identical_in_process_and_served(stack):
    def readings(served, seed):
        with ExitStack() as inner:
            setup = Setup(inner, served, real_bench(), scene(seed=seed))
            smu, vna = setup.open("smu"), setup.open("vna")
            vna.query(":FORM:DATA REAL;:OUTP ON;:TRIG:SOUR BUS;:CALC1:PAR1:DEF S21;*OPC?")
            found = []
            for gate in range(10):
                smu.write(f"US;DV1,0,{-gate / 10},0.01;DV2,0,3,0.1")
                vna.query(":TRIG:SING;*OPC?")
                found += [vna.query_binary_values(":CALC1:DATA:SDAT?", "d", True), smu.query("TI2").strip()]
            assert vna.query(":SYST:ERR?").startswith("+0")
            return found, setup.simulated_bench.outputs_on()

    assert readings(False, 1) == readings(True, 1) != readings(True, 2)


def test_a_vanished_client_leaves_outputs_on_and_probes_down(stack):
    staged = scene(wafer={"dies": [[0, 0], [1, 0]]})
    setup = Setup(stack, True, real_bench(), staged)
    assert [setup.addresses[name] for name in ("smu", "spare")] == ["GPIB0::17::INSTR", "GPIB1::18::INSTR"]
    prober = setup.open("prober")
    prober.write("*RCS 1")
    prober.query("map:step_die 1,0")
    prober.query("move_chuck_contact")
    position = [prober.query("map:die:get_current_index"), prober.query("get_chuck_z")]
    prober.close()
    smu = setup.open("smu")
    smu.write("US;DI1,0,0.01,2")
    setup.shut(smu)

    setup.simulated_bench.stage(staged)
    assert setup.simulated_bench.outputs_on() == ["smu channel 1"]
    assert float(setup.open("smu").query("TV1")[3:]) == approx(0.77, abs=0.01)
    prober = setup.open("prober")
    assert [prober.query("map:die:get_current_index"), prober.query("get_chuck_z")] == position
    prober.query("move_chuck_separation")
    assert setup.simulated_bench.violations() == [
        "unsafe move: probes raised with smu channel 1 on (die 1,0, subsite 0)"
    ]


def connect(stack, port):
    link = stack.enter_context(socket.create_connection(("127.0.0.1", int(port)), 5))
    return stack.enter_context(link.makefile("rwb", buffering=0))


def test_half_a_message_dies_with_its_client(echo, stack):
    setup = echo(SOCKET, True)
    with ExitStack() as first:
        connect(first, setup.addresses["echo"].split("::")[2]).write(b"whole\nhal")
    assert ask(setup.open(), "heard?") == "[whole]"


def test_the_adapter_keeps_settings_and_reaches_only_its_instrument(echo, stack):
    adapter = connect(stack, echo(GPIB, True).server.adapters["echo"].split("::")[2])
    adapter.write(b"++read_tmo_ms 3000\n++read_tmo_ms 3001\n++read_tmo_ms\n++addr 6\nnobody\n++spoll\n")
    adapter.write(b"++addr 5\n++auto 1\n1+1\r\nheard?\r\n++nonsense\n")
    assert [adapter.readline() for _ in range(3)] == [b"3000\r\n", b"[11]\n", b"Unrecognized command\r\n"]


def test_the_control_port_refuses_bad_requests_and_carries_on(echo, stack):
    setup = echo(SOCKET, True)
    port = connect(stack, setup.server.control.split(":")[1])
    for request in (b"{", b"[]", b'{"call": "close"}', b'{"call": "sleep", "arguments": ["1"]}', b"\xff"):
        port.write(request + b"\n")
        assert list(json.loads(port.readline())) == ["error"]
    with pytest.raises(ValueError, match="did you mean 'Rs'"):
        setup.simulated_bench.stage(scene(values={"rs": 1.0}))
    setup.simulated_bench.place("short")
    assert setup.simulated_bench.truth()["Rs"] == 4.092


@pytest.mark.parametrize(("real_time", "waits"), [(False, []), (True, [7.0])])
def test_remote_sleep_really_waits_only_in_real_time(stack, monkeypatch, real_time, waits):
    slept = []
    monkeypatch.setattr(control.time, "sleep", slept.append)
    server = stack.enter_context(closing(backend.serve(described(), scene(), real_time)))
    remote = stack.enter_context(closing(backend.remote(server.control)))
    remote.sleep(7.0)
    assert (remote.now(), slept) == (7.0, waits)


def test_remote_explains_a_server_that_has_gone(echo):
    setup = echo(SOCKET, True)
    setup.server.close()
    with pytest.raises(ValueError, match="start `labctl sim serve`"):
        setup.simulated_bench.now()
    with pytest.raises(ValueError, match="not a control address"):
        backend.remote("5025")
