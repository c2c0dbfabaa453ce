"""The one door to HELICS. No wait for a peer lasts longer than the timeout."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

from feeders.errors import InputError, JobError

try:
    import helics
except ImportError:
    raise InputError("cosim federate needs HELICS. Install feeder-cosim with its extra, [helics].") from None

LOOPBACK = "tcp://127.0.0.1"
_SILENT = "--loglevel=no_print"  # HELICS would write its log to standard output
_PARTING_SECONDS = 2.0


class Lost(JobError):
    """The federation cannot go on."""


@dataclass(frozen=True)
class Network:
    """How to reach the federation."""

    name: str
    broker: str | None
    """None starts one on the loopback, at `port`, for this federate and `peers` others."""
    port: int
    peers: int
    core_type: str
    core_options: str
    timeout_seconds: float

    @property
    def address(self) -> str:
        return self.broker or f"{LOOPBACK}:{self.port}"


class Connection:
    """Use it in a `with` block. If that ends in an error, the peers are told.

    `publications` gives the HELICS type and unit of each key, and `subscriptions` the key of each role.
    """

    def __init__(
        self, network: Network, publications: Mapping[str, tuple[str, str]], subscriptions: Mapping[str, str]
    ) -> None:
        self._network, self._keys = network, subscriptions
        self._broker: Any = None
        self._federate: Any = None
        self._pending: Callable[[Any], Any] | None = None
        """Completes the request that the federation has not answered yet."""
        try:
            self._broker = None if network.broker else _start_broker(network)
            self._federate = federate = _join(network)
            with _explained(f"The federation at {network.address} refuses {network.name!r}"):
                self._publications = {
                    key: helics.helicsFederateRegisterTypePublication(federate, key, *kind)
                    for key, kind in publications.items()
                }
                self._inputs = {role: _subscribe(federate, key) for role, key in subscriptions.items()}
        except BaseException as error:
            self.close(error)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close(error)

    def meet(self) -> "Wiring":
        """Waits until every federate has joined."""
        self._request(
            helics.helicsFederateEnterInitializingModeAsync,
            helics.helicsFederateEnterInitializingModeComplete,
            f"Not every peer joined the broker at {self._network.address}",
        )
        option = helics.HELICS_HANDLE_OPTION_CONNECTIONS
        keys = {
            role: self._keys[role]
            for role, x in self._inputs.items()
            if helics.helicsInputGetOption(x, option)
        }
        return Wiring(self._query("data_flow_graph"), self._states(), self._network.name, keys)

    def start(self) -> None:
        self._request(
            helics.helicsFederateEnterExecutingModeAsync,
            helics.helicsFederateEnterExecutingModeComplete,
            "A peer died or stayed silent: it did not enter executing mode",
        )

    def updates_until(self, seconds: float) -> Iterator[str]:
        """Advances the clock, and gives the role of each value as it arrives."""
        granted = -1.0
        while granted < seconds:
            granted = self._request(
                lambda federate: helics.helicsFederateRequestTimeAsync(federate, seconds),
                helics.helicsFederateRequestTimeComplete,
                f"A peer died or stayed silent: it did not ask for a time beyond {seconds:g} s",
            )
            yield from [role for role, x in self._inputs.items() if helics.helicsInputIsUpdated(x)]

    def text(self, role: str) -> str:
        try:
            return str(helics.helicsInputGetString(self._inputs[role]))
        except UnicodeDecodeError:
            raise InputError("it is not UTF-8 text.") from None

    def number(self, role: str) -> complex | float:
        """Complex only if it was sent so."""
        given = self._inputs[role]
        kind = helics.helicsInputGetPublicationType(given)
        if kind == "complex":
            return complex(helics.helicsInputGetComplex(given))
        if kind in ("double", "int64", "int"):
            return float(helics.helicsInputGetDouble(given))
        try:
            return float(text := self.text(role))
        except ValueError:
            raise InputError(f"{text!r:.60} is not a number.") from None

    def unit(self, role: str) -> str:
        return str(helics.helicsInputGetInjectionUnits(self._inputs[role]))

    def is_heard(self, key: str) -> bool:
        option = helics.HELICS_HANDLE_OPTION_CONNECTIONS
        return bool(helics.helicsPublicationGetOption(self._publications[key], option))

    def publish(self, key: str, value: str | float | complex | list[complex]) -> None:
        send = {
            str: helics.helicsPublicationPublishString,
            float: helics.helicsPublicationPublishDouble,
            complex: helics.helicsPublicationPublishComplex,
            list: helics.helicsPublicationPublishComplexVector,
        }[type(value)]
        with _explained("The federation failed"):
            send(self._publications[key], value)

    def gone(self) -> set[str]:
        """The federates that have left, or failed."""
        return {x["attributes"]["name"] for x in self._states() if x["state"] in ("disconnected", "error")}

    def close(self, error: BaseException | None = None) -> None:
        federate, broker, self._federate, self._broker = self._federate, self._broker, None, None
        if federate is not None:
            if error is not None:
                _raise_everywhere(federate, str(error) or type(error).__name__)
            with suppress(helics.HelicsException):
                if self._pending and not _answered(federate, _PARTING_SECONDS):
                    helics.helicsCoreDisconnect(helics.helicsFederateGetCore(federate))
                if self._pending:
                    self._pending(federate)
            with suppress(helics.HelicsException):
                helics.helicsFederateDisconnect(federate)
        if broker is not None:
            seconds = _PARTING_SECONDS if error else self._network.timeout_seconds
            helics.helicsBrokerWaitForDisconnect(broker, round(1000 * seconds))
            helics.helicsBrokerDisconnect(broker)

    def _request(self, begin: Callable[[Any], Any], complete: Callable[[Any], Any], silence: str) -> Any:
        with _explained("The federation failed"):
            begin(self._federate)
            self._pending, seconds = complete, self._network.timeout_seconds
            if not _answered(self._federate, seconds):
                raise Lost(f"{silence} within {seconds:g} s. If it only needs longer, raise --timeout.")
            self._pending = None
            return complete(self._federate)

    def _states(self) -> list[dict[str, Any]]:
        return list(self._query("current_state").get("federates", ()))

    def _query(self, question: str) -> dict[str, Any]:
        with _explained("The broker does not answer"):
            answer = helics.helicsQueryExecute(helics.helicsCreateQuery("root", question), self._federate)
        if not isinstance(answer, dict) or "error" in answer:
            raise Lost(f"The broker at {self._network.address} does not answer: {answer!s:.200}")
        return answer


class Wiring:
    """Who hears whom, from the broker's data flow graph and its list of all federates.

    A peer that only talks may have said everything and left before the graph is asked for, and is then not
    in it. So `subscriptions` has the key of each role that our own inputs know to be connected.
    """

    def __init__(
        self,
        graph: Mapping[str, Any],
        everyone: Sequence[Mapping[str, Any]],
        name: str,
        subscriptions: Mapping[str, str],
    ) -> None:
        federates = list(_federates(graph))
        names = {x["attributes"]["id"]: x["attributes"]["name"] for x in (*everyone, *federates)}
        sent = [(names[x["federate"]], x) for each in federates for x in each.get("publications", ())]
        self.peers = sorted(set(names.values()) - {name})
        self.publishers = {x["key"]: sender for sender, x in sent if sender != name and "key" in x}
        """By key."""
        self.roles = {role: self.publishers.get(key, key) for role, key in subscriptions.items()}
        """The federate that sends each of our subscriptions, or just the key if it has left."""
        edges = {(sender, names[x["federate"]]) for sender, each in sent for x in each.get("targets", ())}
        self.in_loop = (_reached(name, edges) & _reached(name, {(b, a) for a, b in edges})) - {name}
        """Peers that hear the feeder and answer it. Any other may run ahead, and leave early."""


def _federates(node: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    yield from node.get("federates", ())
    for child in (*node.get("brokers", ()), *node.get("cores", ())):
        yield from _federates(child)


def _reached(start: str, edges: set[tuple[str, str]]) -> set[str]:
    found = {start}
    while more := {to for sender, to in edges if sender in found} - found:
        found |= more
    return found


def _answered(federate: Any, seconds: float) -> bool:
    started = time.monotonic()
    while not helics.helicsFederateIsAsyncOperationCompleted(federate):
        if (waited := time.monotonic() - started) > seconds:
            return False
        time.sleep(min(1e-4 + waited / 10, 0.05))
    return True


def _raise_everywhere(federate: Any, message: str) -> None:
    """Ends the peers' waits, and ours. The federate's own call for this would first wait for its request."""
    with suppress(helics.HelicsException):
        core = helics.helicsFederateGetCore(federate)
        try:
            helics.helicsCoreGlobalError(core, 1, message)
        except TypeError:  # up to 3.6.1, this one binding does not encode its text
            helics.helicsCoreGlobalError(core, 1, message.encode())


def _start_broker(network: Network) -> Any:
    options = f"--federates={network.peers + 1} --local --port={network.port} --terminate_on_error {_SILENT}"
    with suppress(helics.HelicsException):
        broker = helics.helicsCreateBroker(network.core_type, "", options)
        if helics.helicsBrokerIsConnected(broker):
            return broker
    raise JobError(
        f"No broker can start at {network.address}: that port or the next is in use. Choose another with "
        "--port, or join a running broker with --broker."
    )


def _join(network: Network) -> Any:
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, network.core_type)
    helics.helicsFederateInfoSetCoreInitString(
        info,
        f"--federates=1 --broker={network.address} --timeout={network.timeout_seconds:f}s {_SILENT} "
        f"{network.core_options}",
    )
    helics.helicsFederateInfoSetIntegerProperty(
        info, helics.HELICS_PROPERTY_INT_LOG_LEVEL, helics.HELICS_LOG_LEVEL_NO_PRINT
    )
    with _explained(f"{network.name!r} cannot join a broker at {network.address}"):
        return helics.helicsCreateValueFederate(network.name, info)


def _subscribe(federate: Any, key: str) -> Any:
    given = helics.helicsFederateRegisterSubscription(federate, key, "")
    helics.helicsInputSetOption(given, helics.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
    return given


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except helics.HelicsException as error:
        raise Lost(f"{what}. HELICS says: {' '.join(str(error).split())}") from None
