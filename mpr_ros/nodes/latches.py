"""Writing the controller's flight record to ROS's log folder when it latches."""

import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any

from rclpy.logging import get_logging_directory

from mpr_ros.errors import MprError
from mpr_ros.loop.flight_recorder import FlightRecorder, samples
from mpr_ros.loop.telemetry import Telemetry
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.watching import build_telemetry
from mpr_ros.tables.flight_record import write_record
from mpr_ros.values import Array


class LatchRecords:
    """Records `node.loop`, and writes on a thread, so that no disk holds up the zeros."""

    def __init__(self, node: Any, scenario: Scenario) -> None:
        self._node, self._scenario = node, scenario
        self._recorder, self._writer = FlightRecorder(node.loop), ThreadPoolExecutor(1, "records")
        self._written = False

    def sent(self, u: Array, when: float) -> None:
        """Note that the command `u` has gone out. The first after a latch ends a record."""
        if self._written:
            return
        self._recorder.note(when, u)
        if fault := self._node.loop.supervisor.fault:
            self._written = True
            # CasADi's symbols are not for two threads, so the telemetry is built on this one.
            telemetry = build_telemetry(self._scenario, self._node.loop)
            self._writer.submit(self._write, fault, self._recorder.take(), telemetry)

    def rearm(self) -> None:
        """Record again, after a reset."""
        self._written = False

    def _write(self, fault: str, rows: list[Any], telemetry: Telemetry) -> None:
        name = f"mpr_latch_{datetime.now():%Y-%m-%d-%H-%M-%S-%f}_{os.getpid()}.csv"
        path, log = Path(get_logging_directory(), name), self._node.get_logger()
        try:
            write_record(path, fault, samples(rows, telemetry))
            log.info(f"To replay what led to the latch: mpr view {shlex.quote(str(path))}")
        except MprError as error:
            log.warning(f"What led to the latch is lost: {error}")

    def close(self) -> None:
        """Wait until every record is written."""
        self._writer.submit(lambda: None).result()
