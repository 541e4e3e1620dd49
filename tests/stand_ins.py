"""Stand-ins for hardware, fed by any Device: NI's gRPC server on loopback, and a serial board."""

import os
import select
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx._stubs import nidaqmx_pb2_grpc as services

OVERRUN, TIMEOUT, UNPLUGGED, RESERVED = -200279, -200284, -88709, -50103
STALLED, FROZEN = "stalled", "frozen"


class DaqServer(services.NiDAQmxServicer):
    """One device, Dev1. After `fail_after` samples, or when its source ends, reads give `error`.

    With `STALLED` reads then get no answer, and with `FROZEN` neither do writes or releases.
    """

    def __init__(self, source, outputs=(), fail_after=np.inf, error=TIMEOUT, clock=None):
        self.source, self.names, self.clock = source, list(outputs), clock
        self.fail_after, self.error, self.served = fail_after, error, 0
        self.on_last_sample = self.on_hang = lambda: None
        self.tasks, self.created, self.running, self.written = {}, 0, None, []
        self.lock, self.closing = threading.Lock(), threading.Event()
        self.server = grpc.server(ThreadPoolExecutor(8))
        services.add_NiDAQmxServicer_to_server(self, self.server)
        self.address = f"127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"

    def __enter__(self):
        self.source.start()
        self.server.start()
        return self

    def __exit__(self, *exception):
        self.closing.set()
        self.server.stop(0).wait()

    def hang_if(self, *errors):
        if self.error in errors and self.served >= self.fail_after:
            self.on_hang()
            self.closing.wait()

    @staticmethod
    def refuse(context, code, *more):
        context.set_trailing_metadata([("ni-error", str(code)), *more])
        context.abort(grpc.StatusCode.UNKNOWN, f"The stand-in raised {code}.")

    def GetSystemInfoAttributeUInt32(self, request, context):
        return messages.GetSystemInfoAttributeUInt32Response(value=24)

    def GetErrorString(self, request, context):
        return messages.GetErrorStringResponse(error_string="The stand-in failed.")

    def CreateTask(self, request, context):
        self.created += 1
        self.tasks[name := f"task{self.created}"] = []
        return messages.CreateTaskResponse(task={"name": name}, new_session_initialized=True)

    def GetTaskAttributeString(self, request, context):
        return messages.GetTaskAttributeStringResponse(value=request.task.name)

    def CreateAIVoltageChan(self, request, context):
        if not request.physical_channel.startswith("Dev1/"):
            self.refuse(context, -200220)
        self.tasks[request.task.name].append(request)
        self.inputs = self.tasks[request.task.name]
        return messages.CreateAIVoltageChanResponse()

    def CreateAOVoltageChan(self, request, context):
        self.tasks[request.task.name].append(request)
        return messages.CreateAOVoltageChanResponse()

    def CfgSampClkTiming(self, request, context):
        self.timing = request
        return messages.CfgSampClkTimingResponse()

    def GetTimingAttributeDouble(self, request, context):
        return messages.GetTimingAttributeDoubleResponse(value=self.clock or self.timing.rate)

    def StartTask(self, request, context):
        if self.running:
            self.refuse(context, RESERVED)
        self.running = request.task.name
        return messages.StartTaskResponse()

    def ClearTask(self, request, context):
        self.hang_if(FROZEN)
        del self.tasks[request.task.name]
        self.running = None if self.running == request.task.name else self.running
        return messages.ClearTaskResponse()

    def GetWriteAttributeUInt32(self, request, context):
        return messages.GetWriteAttributeUInt32Response(value=len(self.tasks[request.task.name]))

    def WriteAnalogF64(self, request, context):
        self.hang_if(FROZEN)
        if self.error == UNPLUGGED and self.served >= self.fail_after:
            self.refuse(context, UNPLUGGED)
        self.written.append(dict(zip(self.names, request.write_array, strict=True)))
        return messages.WriteAnalogF64Response(samps_per_chan_written=1)

    def ReadAnalogF64(self, request, context):
        self.hang_if(STALLED, FROZEN)
        wanted = request.num_samps_per_chan
        with self.lock:
            volts = self.source.read(int(min(wanted, self.fail_after - self.served)))
            self.served += volts.shape[1]
            if self.served >= self.fail_after:
                self.on_last_sample()
        if volts.shape[1] < wanted and self.error != TIMEOUT:
            self.refuse(context, self.error, ("ni-samps-per-chan-read", "0"))
        status = TIMEOUT if volts.shape[1] < wanted else 0
        return messages.ReadAnalogF64Response(
            status=status, read_array=volts.ravel(), samps_per_chan_read=volts.shape[1]
        )


class Board:
    """The far end of a pseudo-terminal. It sends `chunks` of bytes once the port is ready.

    Opening a port empties it, so the board waits for the first outputs, or for `go`.
    """

    def __init__(self, chunks):
        import pty  # not on Windows
        import tty

        self.master, self.slave = pty.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.port, self.chunks, self.heard = os.ttyname(self.slave), iter(chunks), b""
        self.go, self.done = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self.run)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *exception):
        self.unplug()

    def unplug(self):
        if not self.done.is_set():
            self.done.set()
            self.thread.join()
            self.listen()
            os.close(self.master)
            os.close(self.slave)

    def listen(self):
        while select.select([self.master], [], [], 0)[0]:
            self.heard += os.read(self.master, 4096)
            self.go.set()

    def run(self):
        waiting = b""
        while not self.done.is_set():
            self.listen()
            waiting = waiting or (next(self.chunks, b"") if self.go.is_set() else b"")
            if select.select([], [self.master] * bool(waiting), [], 0.005)[1]:
                waiting = waiting[os.write(self.master, waiting) :]

    @property
    def outputs(self):
        pairs = (line.split("=") for line in self.heard.decode().split("\n")[:-1])
        return {name: float(volts) for name, volts in pairs}


def lines(device):
    """A started device's volts, as a board would print them."""
    yield b"ready\r\n"
    while (volts := device.read(200)).size:
        yield "".join(",".join(map(repr, row)) + "\r\n" for row in volts.T.tolist()).encode()
