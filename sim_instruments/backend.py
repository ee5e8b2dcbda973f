"""The simulator as labctl finds it, behind the `labctl.simulation` entry point."""

from collections.abc import Mapping
from typing import Any

from .control import RemoteRig
from .devices import device_class
from .rig import LocalRig
from .server import BenchServer


def device_parameters(device: str) -> dict[str, str]:
    return {name: parameter.unit for name, parameter in device_class(device).settable().items()}


def check(bench: Mapping[str, Any], scene: Mapping[str, Any]) -> None:
    rig = LocalRig(bench)
    rig.stage(scene)
    wafer = rig.world.staged().wafer
    for site in wafer.sites() if wafer else ():
        rig.truth(site)


def local(bench: Mapping[str, Any]) -> LocalRig:
    return LocalRig(bench)


def remote(control: str) -> RemoteRig:
    return RemoteRig(control)


def serve(bench: Mapping[str, Any], scene: Mapping[str, Any], real_time: bool = False) -> BenchServer:
    return BenchServer(bench, scene, real_time)
