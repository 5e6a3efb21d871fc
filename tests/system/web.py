"""Real web servers and proxies, and networks that let only the web out."""

import shutil

import pytest

from guide import blocks
from lab import wait_for

USER, PASSWORD = "ann", "hunter2@home"
PROXY_PORT = 3128


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def await_listener(host, port):
    wait_for(lambda: f":{port} " in host.run("ss", "-ltn").stdout, f"{host} to listen on port {port}")


def make_certificate(host):
    """Gives the files of a certificate that can also sign others, and of its key."""
    files = host.folder / "certificate.pem", host.folder / "key.pem"
    host.run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-days", 1,
             "-out", files[0], "-keyout", files[1])
    files[1].chmod(0o644)
    return files


def guides_location():
    return blocks("nginx")["Share port 443 with a web server"][0]


def start_nginx(host, location):
    """A site on port 443, with one page of its own beside `location`."""
    certificate, key = make_certificate(host)
    folders = "".join(f"{kind}_temp_path /run/nginx-{kind};\n"
                      for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    config = host.folder / "nginx.conf"
    config.write_text(f"""
        daemon off; master_process off; pid /run/nginx.pid; user root;
        events {{}}
        http {{
            access_log off;
            {folders}
            server {{
                listen 443 ssl;
                ssl_certificate {certificate};
                ssl_certificate_key {key};
                location = / {{ return 200 "the site"; }}
                location / {{ return 404; }}
                {location}
            }}
        }}""")
    process = host.spawn(program("nginx"), "-e", "stderr", "-c", config)
    await_listener(host, 443)
    return process


def start_tinyproxy(host):
    config = host.folder / "tinyproxy.conf"
    config.write_text(f"Port {PROXY_PORT}\nListen 0.0.0.0\nConnectPort 443\nTimeout 600\nLogLevel Connect\n")
    process = host.spawn(program("tinyproxy"), "-d", "-c", config)
    await_listener(host, PROXY_PORT)
    return process


def start_squid(host, password=False, inspecting=False):
    """An inspecting one ends the TLS, shows a certificate of its own, and reads the request inside."""
    squid = program("squid")
    # It leaves root for another user, who may be unable to reach the checkout.
    share = host.folder / "squid"
    for folder in "icons", "errors":
        (share / folder).mkdir(parents=True)
    (share / "mime.conf").touch()
    host.run("mount", "-t", "tmpfs", "shm", "/dev/shm")
    log = host.folder / "access.log"
    log.touch()
    log.chmod(0o666)
    lines = [f"icon_directory {share}/icons", f"error_directory {share}/errors", f"mime_table {share}/mime.conf",
             "pid_filename none", "cache_log /dev/null", f"access_log stdio:{log}", "cache deny all", "cache_mem 0",
             "cache_effective_user nobody", "pinger_enable off", "visible_hostname proxy", "unlinkd_program /bin/true",
             "logfile_daemon /bin/true", "netdb_filename none", "max_filedescriptors 1024"]
    if inspecting:
        certificate, key = make_certificate(host)
        lines += [f"http_port {PROXY_PORT} ssl-bump tls-cert={certificate} tls-key={key} "
                  "generate-host-certificates=off", "sslcrtd_program /bin/true", "ssl_bump bump all",
                  "sslproxy_cert_error allow all", "http_upgrade_request_protocols websocket allow all"]
    else:
        lines += [f"http_port {PROXY_PORT}", "sslcrtd_program /bin/true"]
    if password:
        checker = share / "check"
        checker.write_text(f'#!/bin/sh\nwhile read -r line; do case $line in "{USER} {PASSWORD}" | '
                           f'"{USER} {PASSWORD.replace("@", "%40")}") echo OK ;; *) echo ERR ;; esac; done\n')
        checker.chmod(0o755)
        lines += [f"auth_param basic program {checker}", "acl known proxy_auth REQUIRED", "http_access deny !known"]
    config = host.folder / "squid.conf"
    config.write_text("\n".join([*lines, "acl web port 443", "http_access allow web", "http_access deny all", ""]))
    host.spawn(squid, "-N", "-d", 1, "-f", config)
    await_listener(host, PROXY_PORT)
    return log


def pass_only(router, *rules):
    """The router forwards only what these nftables rules accept."""
    body = "\n".join(rules)
    router.nft(f"""
        table inet web
        delete table inet web
        table inet web {{
            chain passing {{
                type filter hook forward priority filter + 1; policy drop
                {body}
            }}
        }}""")


# Port 443, and only if the caller's first bytes begin a TLS handshake.
REAL_TLS = ("tcp sport 443 accept", "tcp dport 443 @ih,0,16 0x1603 ct mark set 1", "ct mark 1 accept",
            "tcp dport 443 @ih,0,8 0-255 drop", "tcp dport 443 accept")
PORT_443 = ("tcp sport 443 accept", "tcp dport 443 accept")
