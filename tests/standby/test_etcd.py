"""The client, against real etcd."""

import time

import pytest
import trustme

from gateway.points.network import ClientTls, Standby
from gateway.standby.etcd import Etcd, EtcdError
from gateway.standby.lease import Swap
from simulators.pair import free_ports


def connected(settings):
    etcd, deadline = Etcd(settings, timeout_s=30), time.monotonic() + 60
    while True:
        try:
            etcd.exchange({})
            return etcd
        except EtcdError:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def values(etcd):
    return {name: entry.value for name, entry in etcd.keys.items()}


def test_a_swap_writes_all_or_nothing_and_only_in_its_own_pair(start_etcd):
    (url,), dead = start_etcd(size=1).urls, f"http://127.0.0.1:{free_ports(1)[0]}"
    a, b = (connected(Standby(etcd=[dead, url], pair="p")) for _ in "ab")
    neighbour = connected(Standby(etcd=url, pair="p2"))

    assert a.exchange({"x": b"1"}, Swap(0, b"a", 0))
    assert not b.exchange({"x": b"2"}, Swap(0, b"b", 0))
    assert neighbour.exchange({}, Swap(0, b"c", 0))
    assert values(a) == values(b) == {"lease": b"a", "x": b"1"}

    assert b.exchange({}, Swap(b.lease.revision, b"", 0))
    a.exchange({})
    assert values(a) == {"lease": b"", "x": b"1"}
    assert values(neighbour) == {"lease": b"c"}

    with pytest.raises(EtcdError, match=f"{dead}: Connection refused"):
        Etcd(Standby(etcd=dead, pair="p")).exchange({})


def test_both_ends_of_tls_must_show_a_certificate_of_the_authority(start_etcd, tmp_path):
    def issued(authority, name):
        cert = authority.issue_cert("127.0.0.1", "etcd.example")
        cert.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / f"{name}.pem")
        authority.cert_pem.write_to_path(ca := tmp_path / f"{name}-ca.pem")
        return ClientTls(ca=ca, cert=pem, key=pem)

    ours, strange = issued(trustme.CA(), "ours"), issued(trustme.CA(), "strange")
    urls = start_etcd(size=1, tls=ours).urls

    def settings(**changes):
        return Standby(etcd=urls, pair="p", tls=ours.model_copy(update=changes))

    assert connected(settings()).exchange({}, Swap(0, b"a", 0))
    assert values(connected(settings(server_name="etcd.example"))) == {"lease": b"a"}
    for wrong in ({"ca": strange.ca}, {"server_name": "other.example"}):
        with pytest.raises(EtcdError, match="certificate verify failed"):
            Etcd(settings(**wrong), timeout_s=30).exchange({})
    for wrong in ({"cert": None, "key": None}, {"cert": strange.cert, "key": strange.key}):
        with pytest.raises(EtcdError):
            Etcd(settings(**wrong), timeout_s=30).exchange({})
