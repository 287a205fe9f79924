"""TLS contexts from the map's settings, built at load time so that a bad file is bad input."""

import ssl

from gateway.errors import bad_input
from gateway.files.text import reason
from gateway.points.network import ClientTls, ServerTls


def tls_context(settings: ClientTls | ServerTls) -> ssl.SSLContext:
    serving = isinstance(settings, ServerTls)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if serving else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        if settings.ca:
            context.load_verify_locations(settings.ca)
            context.verify_mode = ssl.CERT_REQUIRED
        elif not serving:
            context.load_default_certs()
    except OSError as error:
        raise bad_input(f"is no usable CA certificate: {reason(error)}", settings.ca) from None
    if settings.cert:
        try:
            # Without a password, OpenSSL would stop and ask for one on the terminal.
            context.load_cert_chain(settings.cert, settings.key, password="")
        except OSError as error:
            key = settings.key or "the same file"
            cause = f"is no usable certificate with an unencrypted key in {key}: {reason(error)}"
            raise bad_input(cause, settings.cert) from None
    return context
