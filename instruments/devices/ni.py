"""National Instruments hardware, through NI-DAQmx: a local driver, or NI's gRPC device server."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from instruments.devices.buffered import BufferedDevice, missing_extra
from instruments.devices.injection import TICK
from instruments.devices.protocol import DeviceError
from instruments.rigs import Rig
from twin.arrays import Floats

_READ = 0.05  # s in each read; chosen
_MOST_VALUES = 200_000  # in a read, which keeps a gRPC message under its limit; chosen
_BUFFER = 30.0  # s that the driver can hold; chosen
_TIMEOUT = 2.0  # s; chosen
_GRACE = 2.0  # s for a server's answer to arrive, beyond the driver's own timeout; chosen
_SETUP = 10.0  # s for a call with no timeout of its own; the first may load the driver; chosen
_CAUSES = {
    -200279: "overrun: the computer did not read the samples before they were overwritten",
    -200361: "overrun: the device's own memory overflowed; lower the rate",
    -200284: "timeout: the samples stopped coming; check the device and its clock",
    -50103: "the device is reserved by another program or task; close that first",
    -200220: "there is no device of this name; see NI MAX, or nilsdev",
    -200077: "the device does not support a range, rate or terminal that the rig asks for",
    -200170: "the device has no such line; see the rig's [wiring]",
}


def _with_deadlines(channel: Any) -> Any:
    """A channel whose calls all end. nidaqmx's timeouts are kept by the server, which may stall."""
    import grpc

    class Deadlines(grpc.UnaryUnaryClientInterceptor):
        has_stalled = False

        def intercept_unary_unary(
            self, proceed: Callable[..., Any], details: Any, request: Any
        ) -> Any:
            # After a stall, releasing each task should not take as long again.
            wait = getattr(request, "timeout", 0.0 if self.has_stalled else _SETUP) + _GRACE
            call = proceed(SimpleNamespace(**details._asdict() | {"timeout": wait}), request)
            self.has_stalled |= call.code() == grpc.StatusCode.DEADLINE_EXCEEDED
            return call

    return grpc.intercept_channel(channel, Deadlines())


class NIDevice(BufferedDevice):
    """Hardware-timed continuous analog input, with outputs written on demand.

    `name` is as in NI MAX, such as ``Dev1``. `server` is the ``HOST:PORT`` of a gRPC device server,
    which is spoken to without encryption.
    """

    def __init__(self, name: str, rig: Rig, server: str | None = None) -> None:
        super().__init__(rig)
        self._name, self._server = name, server
        self._resources = ExitStack()

    def _open(self) -> None:
        try:
            import nidaqmx
            from nidaqmx.constants import AcquisitionType, TerminalConfiguration
            from nidaqmx.stream_readers import AnalogMultiChannelReader
            from nidaqmx.stream_writers import AnalogMultiChannelWriter
        except ImportError:
            raise missing_extra("nidaqmx") from None

        def new_task() -> Any:
            task = nidaqmx.Task(grpc_options=options)
            self._resources.callback(task.close)
            return task

        options = (
            nidaqmx.GrpcSessionOptions(self._connect(self._server), "") if self._server else None
        )
        inputs, outputs = self._rig.wires()
        with self._explaining():
            task = new_task()
            for wire in inputs.values():
                task.ai_channels.add_ai_voltage_chan(
                    f"{self._name}/{wire.line}",
                    terminal_config=TerminalConfiguration[wire.terminal.upper()],
                    min_val=wire.range[0],
                    max_val=wire.range[1],
                )
            task.timing.cfg_samp_clk_timing(
                self._rig.rate,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=round(_BUFFER * self._rig.rate),
            )
            self._rate = float(task.timing.samp_clk_rate)  # coerced to the device's time base
            self._reader = AnalogMultiChannelReader(task.in_stream)
            self._reader.verify_array_shape = False  # it would cost a round trip for each read
            # The inputs are claimed first, so that another program's outputs are left alone.
            task.start()
            if outputs:
                task = new_task()
                for wire in outputs.values():
                    line = f"{self._name}/{wire.line}"
                    task.ao_channels.add_ao_voltage_chan(
                        line, min_val=wire.range[0], max_val=wire.range[1]
                    )
                self._writer = AnalogMultiChannelWriter(task.out_stream, auto_start=True)
        self._send(self._outputs)

    def _connect(self, server: str) -> Any:
        try:
            import grpc
        except ImportError:
            raise missing_extra("grpcio") from None
        channel = grpc.insecure_channel(server)
        self._resources.callback(channel.close)
        return _with_deadlines(channel)

    def _poll(self) -> Floats:
        count = len(self.channels)
        samples = int(
            np.clip(
                round((TICK if self._rig.flow_controllers() else _READ) * self._rate),
                1,
                _MOST_VALUES // count,
            )
        )
        volts = np.zeros((count, samples))
        with self._explaining(volts):
            read = self._reader.read_many_sample(volts, samples, _TIMEOUT + samples / self._rate)
        return volts.ravel()[: count * read].reshape(count, read)

    def _send(self, outputs: Mapping[str, float]) -> None:
        if outputs:
            with self._explaining():
                self._writer.write_one_sample(np.array([*outputs.values()], float), _TIMEOUT)

    def _close(self) -> None:
        with suppress(Exception):  # an unplugged device cannot be released
            self._resources.close()

    @contextmanager
    def _explaining(self, reading: Floats | None = None) -> Iterator[None]:
        """Turn the library's errors into plain ones, with any samples of a partial `reading`."""
        from nidaqmx import errors

        try:
            yield
        except errors.Error as error:
            code, volts = getattr(error, "error_code", None), None
            said = str(getattr(error, "description", error)).strip().partition("\n")[0].rstrip(".")
            if isinstance(error, errors.DaqNotFoundError | errors.DaqNotSupportedError):
                cause = (
                    "the NI-DAQmx driver is not installed; run: python -m nidaqmx installdriver, "
                    f"or reach another computer's with ni:{self._name}@HOST:PORT"
                )
            elif isinstance(error, errors.RpcError) and error.rpc_code.name == "DEADLINE_EXCEEDED":
                cause = f"timeout: the gRPC server at {self._server} does not answer"
            elif isinstance(error, errors.RpcError):
                cause = f"the gRPC server at {self._server} failed: {said}"
            else:
                usual = said if reading is None else f"the device failed, or was unplugged: {said}"
                cause = f"{_CAUSES.get(code or 0, usual)} (NI error {code})"
            if reading is not None:
                # A partial read is packed at the front of the array, whatever its shape.
                count = len(reading) * getattr(error, "samps_per_chan_read", 0)
                volts = reading.ravel()[:count].reshape(len(reading), -1)
            raise DeviceError(f"{self._name}: {cause}", volts) from None
