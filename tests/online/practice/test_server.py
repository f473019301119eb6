"""The server answers its own page, and nothing else."""

import asyncio
import threading

import aiohttp
import pytest

from spdnet_lightning import InputError
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.server import PageServer, listen
from spdnet_lightning.online.practice.session import PracticeSession
from spdnet_lightning.online.practice.simulated import SimulatedSource
from spdnet_lightning.online.practice.starting import StartingPoint


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    config, stop = PracticeConfig(out=str(tmp_path_factory.mktemp("served"))), threading.Event()
    starting = StartingPoint(None, config)
    source = SimulatedSource(starting.classes, starting.channels)
    with listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
        server = PageServer(PracticeSession(source, starting, config), listener)
        thread = threading.Thread(target=asyncio.run, args=[server.serve(stop)])
        thread.start()
        yield server.address.rstrip("/")
        stop.set()
        thread.join()


def as_client(use):
    async def run():
        async with asyncio.timeout(60), aiohttp.ClientSession() as client:
            return await use(client)

    return asyncio.run(run())


def status(address, **headers):
    async def get(client):
        async with client.get(address, headers=headers) as response:
            return response.status

    return as_client(get)


def test_it_serves_its_own_files_under_its_own_names(origin):
    port = origin.rpartition(":")[2]
    assert status(origin) == status(f"{origin}/main.js", Host=f"localhost:{port}") == 200
    assert status(f"{origin}/session.py") == status(f"{origin}/..%2Fserver.py") == 404
    assert status(f"{origin}/report") == 409
    for path in ("", "report", "socket"):
        rebound = f"other.example:{port}"
        assert status(f"{origin}/{path}", Host=rebound, Origin=f"http://{rebound}") == 403


@pytest.mark.parametrize("sender", [None, "null", "http://other.example", "http://127.0.0.1"])
def test_only_its_own_page_may_connect(origin, sender):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        as_client(lambda client: client.ws_connect(f"{origin}/socket", origin=sender))


def test_nonsense_is_ignored_and_a_new_tab_takes_over(origin):
    async def talk(client):
        first = await client.ws_connect(f"{origin}/socket", origin=origin)
        for text in ("{", "[]", "7", '{"kind": "clock"}', '{"kind": "clock", "asked": 5}'):
            await first.send_str(text)
        while "clock" not in (news := await first.receive_json()):
            pass
        assert news["clock"]["asked"] == 5
        second = await client.ws_connect(f"{origin}/socket", origin=origin)
        while (last := await first.receive()).type == aiohttp.WSMsgType.TEXT:
            pass
        assert last.extra == "replaced"
        while "state" not in await second.receive_json():
            pass

    as_client(talk)


def test_a_port_in_use_is_refused(origin):
    with pytest.raises(InputError, match="Cannot listen on port"):
        listen(int(origin.rpartition(":")[2]))
