"""Starts `sepp` processes by forking one that has loaded its code, which spares each two seconds.

`serve` is that process. `relay` stands in for a fresh one: it hands over its arguments, folder,
environment and standard streams, and ends with the fork's exit code. Its death kills the fork.
"""

import marshal
import os
import select
import socket
import sys


def relay(address, *arguments):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"!"], [0, 1, 2])
        server.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))  # noqa: PTH109
        return (server.recv(1) or b"\xff")[0]


def serve(address):
    """Until standard input ends."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        print(flush=True)
        _load()
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            with listener.accept()[0] as client:
                if not os.fork():
                    _watch(client)


def _load():
    import gc
    import signal

    gc.disable()
    import sepp.cli
    import sepp.commands.payload
    import sepp.emulator.serving  # noqa: F401
    from sepp.studies.direct_run import simulated_bins, through_packets
    from sepp_sim.scenario import load_scenario
    from sepp_sim.world import World

    world = World(load_scenario("bleik-narrow").changed({"plan.count": 3}))
    through_packets(simulated_bins(world), None)
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)


def _watch(client):
    import signal

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _, streams, _, _ = socket.recv_fds(client, 1, 3)
    request = marshal.load(client.makefile("rb"))
    ended, alive = os.pipe()
    if not (child := os.fork()):
        _become_sepp(streams, *request)
    for each in (alive, *streams):
        os.close(each)
    if client in select.select([client, ended], [], [])[0]:
        os.kill(child, signal.SIGKILL)
        os._exit(0)
    client.send(bytes([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) % 256]))
    os._exit(0)


def _become_sepp(streams, arguments, folder, environment):
    from sepp.cli import main

    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    main()


if __name__ == "__main__":
    sys.exit({"relay": relay, "serve": serve}[sys.argv[1]](*sys.argv[2:]))
