"""A request for TLS is honoured or refused.

MySQL makes its own certificates, and the MariaDB and PostgreSQL of the tests have none.
"""

import sys
from dataclasses import replace

import mysql.connector
import pytest

from mathprog_drivers.database.address import Mode, parse_address, requested_tls
from mathprog_io.plugin import TableError
from tests.support.routes import Route, require_odbc_driver

CIPHER = "SHOW SESSION STATUS LIKE 'Ssl_cipher'"
FORMS = ["url", "url with other options", "string", "connector"]


@pytest.fixture(scope="module")
def with_tls(own_server):
    with own_server("mysql") as local:
        yield local


@pytest.fixture(scope="module")
def without_tls(own_server):
    with own_server("mariadb") as local:
        yield local


def is_encrypted(local, form, settings, **login):
    database = replace(local.server.database(), **login)
    settings = settings.replace("$", f"{local.folder / 'data'}/")
    query = settings.replace(";", "&")
    connection = {
        "url": f"{database.url}?{query}",
        "url with other options": f"{database.url}?connect_timeout=20&{query}",
        "string": f"{database.mysql_string};{settings}",
        "connector": f"{database.url.replace('://', '+mysqlconnector://')}?{query}",
        "odbc": f"{database.odbc_string};{settings}",
    }[form]
    [(cipher,)] = Route("SQL", database, connection).get(CIPHER, fields=["Value"])
    return bool(cipher)


REQUESTS = ["ssl-mode=REQUIRED", "SslMode=Required", "ssl=true", "ssl_disabled=false", "useSSL=1"]
VERIFYING = ["ssl_ca=$ca.pem;ssl_verify_cert=true", "SslMode=VerifyCA;SslCa=$ca.pem"]
TOO_STRICT = "A plain mysql:// URL takes them"


def refuses_own_certificates(form):
    """Without its C extension, MySQL Connector applies Python's strict rules for certificates."""
    return form == "connector" and not mysql.connector.HAVE_CEXT and sys.version_info >= (3, 13)


@pytest.mark.parametrize("form", FORMS)
def test_a_request_is_honoured(with_tls, form):
    for settings in REQUESTS + VERIFYING:
        if settings in VERIFYING and refuses_own_certificates(form):
            with pytest.raises(TableError, match=TOO_STRICT):
                is_encrypted(with_tls, form, settings)
        else:
            assert is_encrypted(with_tls, form, settings), settings
    for settings in ("ssl_mode=DISABLED", "SSL Mode=None", "ssl=false", "ssl_disabled=true"):
        assert not is_encrypted(with_tls, form, settings), settings


@pytest.mark.parametrize("form", FORMS)
def test_a_server_without_tls_is_refused(without_tls, form):
    for settings in REQUESTS:
        with pytest.raises(TableError, match=r"SSL|TLS"):
            is_encrypted(without_tls, form, settings)
    assert not is_encrypted(without_tls, form, "ssl_mode=PREFERRED")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("SslMode=VerifyFull;SslCa=/nonexistent", "there is no file /nonexistent"),
        ("SslMode=VerifyFull;SslCa=$ca.pem", "add ssl_mode=VERIFY_CA"),
        ("ssl_ca=$ca.pem", "add ssl_mode=VERIFY_CA"),
        ("ssl_mode=VERIFY_CA;ssl_ca=$client-cert.pem", "ca.pem in its data folder"),
        ("ssl_mode=VERIFY_CA", "ssl_ca=FILE"),
        ("ssl_mode=always", "ssl_mode cannot be always"),
        ("tls=skip-verify", "tls must be true or false"),
        ("sslaccept=strict", "sslaccept cannot be honoured"),
        ("ssl=false;ssl_verify_cert=true", "both asks for TLS and turns it off"),
    ],
)
def test_a_refusal_says_what_to_write(with_tls, form, settings, message):
    if "$ca.pem" in settings and refuses_own_certificates(form):
        message = TOO_STRICT
    with pytest.raises(TableError, match=message):
        is_encrypted(with_tls, form, settings)


@pytest.mark.parametrize("form", FORMS)
def test_a_client_certificate(with_tls, form):
    with_tls.server.database().execute(
        "CREATE USER IF NOT EXISTS signed IDENTIFIED BY 'p' REQUIRE X509",
        "GRANT SELECT ON *.* TO signed",
    )
    login = {"user": "signed", "password": "p"}
    assert is_encrypted(
        with_tls, form, "ssl_cert=$client-cert.pem;ssl_key=$client-key.pem", **login
    )
    with pytest.raises(TableError, match="Access denied"):
        is_encrypted(with_tls, form, "ssl=true", **login)


def test_odbc_drivers_do_not_drop_a_request(with_tls, without_tls, postgresql):
    require_odbc_driver("MariaDB Unicode")
    require_odbc_driver(postgresql.odbc_driver)
    assert is_encrypted(with_tls, "odbc", "FORCETLS=1")
    with pytest.raises(TableError, match=r"SSL|TLS"):
        is_encrypted(without_tls, "odbc", "FORCETLS=1")
    with pytest.raises(TableError, match=r"(?s)would ignore sslmode.*SSLVERIFY=1"):
        is_encrypted(with_tls, "odbc", "SslMode=VERIFY_IDENTITY")
    with pytest.raises(TableError, match=r"(?s)would ignore encrypt.*SSLmode=require"):
        Route("ODBC", postgresql, f"{postgresql.odbc_string};Encrypt=yes").get("t")


@pytest.mark.parametrize(
    ("scheme", "query", "message"),
    [
        ("postgresql", "sslmode=require", "does not support SSL"),
        ("postgresql", "ssl=true", "does not support SSL"),
        ("postgresql", "ssl-mode=REQUIRED", "sslmode=require"),
        ("postgresql+pg8000", "sslmode=require", "has no option sslmode"),
    ],
)
def test_postgresql_without_tls(postgresql, query, scheme, message):
    url = f"{postgresql.url.replace('postgresql', scheme, 1)}?{query}"
    with pytest.raises(TableError, match=message):
        Route("SQL", postgresql, url).get("t")


def test_the_oldest_version_that_is_listed_counts():
    tls = requested_tls(parse_address("Server=h;Tls Version=TLS 1.3, TLSv1.2").query)
    assert (tls.mode, tls.version) == (Mode.REQUIRED, "TLSv1_2")
