"""Parameters that take a while to change. A request to set them is answered with the outcome."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rcl_interfaces.msg import ParameterEvent, SetParametersResult
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from mpr_ros.errors import InputError, MprError
from mpr_ros.nodes.rehearsal import REFUSAL, mistaken_for_rehearsal
from mpr_ros.nodes.runtime.jobs import Job, Jobs
from mpr_ros.scenario.live import is_signal, read_change

TOPIC = "exosystem"
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Changes:
    """Takes over the setting of a node's parameters. `is_slow` tells which keys `apply` is for."""

    def __init__(self, node: Any, is_slow: Callable[[str], bool]) -> None:
        self.node, self.jobs, self._is_slow = node, Jobs(node), is_slow
        self._refusal: str | None = "Too many requests are waiting."
        node.add_on_set_parameters_callback(self._on_set)
        for service in node.services:
            if service.srv_type in (SetParameters, SetParametersAtomically):
                self.jobs.serve(service, partial(self._start, service.callback))

    def apply(self, changes: dict[str, Any]) -> Job:
        """Make all the slow changes, or raise `MprError` and make none."""
        raise NotImplementedError

    def apply_at_once(self, changes: dict[str, Any], dry_run: bool) -> None:
        """Make all the other changes, or raise `InputError`. With `dry_run`, make none."""
        raise InputError(f"{', '.join(changes)} cannot change while the node runs.")

    def record(self, parameters: list[Any]) -> None:
        """Set slow parameters whose change has been made."""
        self._settle(None, lambda: self.node.set_parameters(parameters))

    def _settle(self, refusal: str | None, action: Callable[[], object]) -> None:
        usual, self._refusal = self._refusal, refusal
        try:
            action()
        finally:
            self._refusal = usual

    def _split(self, parameters: list[Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the slow changes, less those to the same value, and the others."""
        slow, others = {}, {}
        for parameter in parameters:
            key, value = parameter.name, parameter.value
            if value is None:
                raise InputError(f"{key} cannot be deleted or unset. Set it to a value, or to [].")
            if not self._is_slow(key):
                others[key] = value
            elif (new := read_change(key, value)) != read_change(key, self._value(key)):
                slow[key] = new
        return slow, others

    def _value(self, key: str) -> Any:
        return self.node.get_parameter_or(key).value

    def _on_set(self, parameters: list[Any]) -> Any:
        try:
            if self._refusal and mistaken_for_rehearsal(self.node):
                raise InputError(REFUSAL)
            slow, others = self._split(parameters)
            if slow and self._refusal:
                raise InputError(self._refusal)
            if others:
                self.apply_at_once(others, dry_run=False)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _start(self, answer: Any, request: Any, response: Any) -> Job | None:
        parameters = [Parameter.from_parameter_msg(message) for message in request.parameters]
        writable = [
            p
            for p in parameters
            if self.node.has_parameter(p.name)
            and not self.node.describe_parameter(p.name).read_only
        ]
        atomic = isinstance(request, SetParametersAtomically.Request)
        if not any(self._is_slow(p.name) for p in writable) or (atomic and writable != parameters):
            return None
        if mistaken_for_rehearsal(self.node):
            return None
        return self._change(writable, atomic, lambda: answer(request, response))

    def _change(self, parameters: list[Any], atomic: bool, answer: Callable[[], object]) -> Job:
        refusal = None
        try:
            slow, others = self._split(parameters)
            if others and atomic:
                self.apply_at_once(others, dry_run=True)
            if slow:
                yield from self.apply(slow)
                said = ", ".join(f"{key} to {value}" for key, value in slow.items())
                self.node.get_logger().info(f"Changed {said}.")
        except (MprError, OSError) as error:
            refusal = str(error)
            self.node.get_logger().warning(f"Refused a change, and kept what runs: {refusal}")
        self._settle(refusal, answer)


class Leader:
    """Tells the signal's sources, late ones too, all that has changed in the controller's model."""

    def __init__(self, node: Any) -> None:
        self._name, self._changes = node.get_fully_qualified_name(), dict[str, Any]()
        self._publisher = node.create_publisher(ParameterEvent, TOPIC, LATEST)
        self._publish()

    def announce(self, changes: dict[str, Any]) -> None:
        """Add those of `changes` that can bear on the signal."""
        if news := {key: value for key, value in changes.items() if is_signal(key)}:
            self._changes.update(news)
            self._publish()

    def _publish(self) -> None:
        changed = [Parameter(k, value=v).to_parameter_msg() for k, v in self._changes.items()]
        self._publisher.publish(ParameterEvent(node=self._name, changed_parameters=changed))
