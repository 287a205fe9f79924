import logging
import socket
import ssl

import httpx
import pytest
import trustme

from tests.rig import until
from tests.web.site import site, web_map

TOKEN = "s3cret:of-some-length"


@pytest.mark.parametrize("source", ['token_env = "RLC_TOKEN"', 'token_file = "token"'])
async def test_a_token_guards_every_route_and_is_kept_nowhere(
    tmp_path, monkeypatch, caplog, source
):
    caplog.set_level(logging.DEBUG, "gateway")
    monkeypatch.setenv("RLC_TOKEN", TOKEN)
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")
    async with site(web_map(tmp_path, web=source)) as r:
        for path in ("/", "/static/main.js", "/api/summary", "/metrics", "/healthz", "/nowhere"):
            refused = await r.http.get(path)
            assert refused.status_code == 401
            assert refused.headers["www-authenticate"].startswith("Basic ")
        for given in (f"Bearer {TOKEN}x", f"Basic {TOKEN}", TOKEN, "Bearer", b"Basic \xff="):
            assert (await r.http.get("/", headers={"authorization": given})).status_code == 401
        assert (await r.http.get("/", auth=(TOKEN, ""))).status_code == 401
        assert (await r.http.get("/", auth=("anyone", TOKEN))).status_code == 200
        assert (await r.http.get("/", headers={"authorization": f"bearer {TOKEN}"})).is_success
    [noted, counted] = r.rows("SELECT subject, detail FROM events WHERE kind = 'client_refused'")
    assert noted == {"subject": "127.0.0.1", "detail": "HTTP: the token is wrong"}
    assert counted["detail"].startswith("5 more")
    assert "s3cret" not in caplog.text
    files = [file for file in tmp_path.glob("audit.db*") if file.is_file()]
    assert files and not any(b"s3cret" in file.read_bytes() for file in files)


async def test_only_our_own_names_and_only_reading(tmp_path):
    hosts = {
        "localhost": 200, "LOCALHOST.:80": 200, "127.0.0.1": 200, "[::1]:8080": 200,
        "wall.example:443": 200, "other.example": 421, "localhost.other.example": 421,
        "wall.example@other.example": 421, "127.0.0.1.other.example": 421, "192.0.2.1": 421,
        "": 421,
    }  # fmt: skip
    async with site(web_map(tmp_path, web='hosts = "Wall.example"')) as r:
        answers = {h: (await r.http.get("/", headers={"host": h})).status_code for h in hosts}
        assert answers == hosts
        for method in ("POST", "PUT", "DELETE", "OPTIONS"):
            assert (await r.http.request(method, "/api/resources", content="{}")).status_code == 405
        head = await r.http.head("/api/resources", headers={"origin": "http://other.example"})
    assert (head.status_code, head.content, head.headers["x-total-count"]) == (200, b"", "1")
    policy = head.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert "access-control-allow-origin" not in head.headers


async def test_tls_with_a_certificate_for_the_client_too(tmp_path):
    ca, stranger, known = trustme.CA(), ssl.create_default_context(), ssl.create_default_context()
    ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "web.pem")
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")
    ca.configure_trust(stranger)
    ca.configure_trust(known)
    ca.issue_cert("wall.example").configure_cert(known)
    path = web_map(tmp_path, web='tls = { cert = "web.pem", ca = "ca.pem" }')
    async with site(path, verify=known) as r:
        assert r.url.startswith("https://")
        assert (await r.http.get("/api/resources")).json()[0]["hdl"] == 235
        async with httpx.AsyncClient(verify=stranger, trust_env=False) as other:
            with pytest.raises((httpx.TransportError, ssl.SSLError)):
                await other.get(r.url)
        await until(lambda: r.rows("SELECT 1 FROM events WHERE detail LIKE 'HTTP: TLS hand%'"))


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('token_env = "RLC_UNSET"', "the variable in [web] token_env holds no token"),
        ('token_file = "absent"', "absent: cannot be read"),
        ('token_file = "two"', "two: [web] token_file should hold one token"),
        ('tls = { cert = "two" }', "two: is no usable certificate"),
        ("", "[web] cannot listen on 127.0.0.1"),
    ],
)
def test_bad_settings_stop_it_before_the_log_or_a_device_is_touched(
    tmp_path, cli, monkeypatch, setting, cause
):
    monkeypatch.delenv("RLC_UNSET", raising=False)
    (tmp_path / "two").write_text("s3cret\nand another\n")
    path = web_map(tmp_path, web=setting)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        taken.setblocking(False)
        port = taken.getsockname()[1]
        path.write_text(path.read_text().replace(':0"', f':{port}"').replace("20001", str(port)))
        result = cli("run", path)
        with pytest.raises(BlockingIOError):
            taken.accept()
    assert result.exit_code == 2
    assert cause in result.stderr and "s3cret" not in result.stderr
    assert not (tmp_path / "audit.db").exists()
