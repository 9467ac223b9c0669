"""Passwords, tokens and TLS settings, read from where the configuration says they are."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from rtpol._config.schema import Secured
from rtpol._core.errors import SettingsError
from rtpol._formats.text import read_text


@dataclass(frozen=True)
class Credentials:
    """Equal while nothing that they were read from has changed."""

    tls: ssl.SSLContext | None = field(default=None, compare=False)
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls_files_ns: tuple[int, ...] = ()  # when each was last modified


def read_secret(variable: str | None, file: str | None, folder: Path, name: str) -> str | None:
    """`name` is the settings' stem, such as mqtt.password."""
    if variable and file:
        raise SettingsError(f"{name}_env and {name}_file are both set; keep one")
    if variable:
        if not os.environ.get(variable):
            # A name that is not shaped like a variable may be the secret itself, put there by mistake.
            shown = variable if variable.isidentifier() and variable.isupper() else "that it names"
            raise SettingsError(f"{name}_env: the environment variable {shown} is not set")
        return os.environ[variable]
    if file:
        if not (secret := read_text(existing(folder, file, f"{name}_file")).strip("\r\n")):
            raise SettingsError(f"{name}_file: {folder / file} is empty")
        return secret
    return None


def existing(folder: Path, name: str, setting: str) -> Path:
    path = folder / Path(name).expanduser()
    if not path.is_file():
        raise SettingsError(f"{setting}: there is no file {path}")
    return path


def read_credentials(table: Secured, uses_tls: bool, folder: Path, where: str) -> Credentials:
    password = read_secret(table.password_env, table.password_file, folder, f"{where}.password")
    if password and not table.username:
        raise SettingsError(f"{where}: a password needs a username")
    if not uses_tls and (table.ca_file or table.cert_file or table.key_file):
        raise SettingsError(f"{where}: ca_file, cert_file and key_file need TLS, which this connection does not use")
    files = [
        existing(folder, name, f"{where}.{setting}") if (name := getattr(table, setting)) else None
        for setting in ("ca_file", "cert_file", "key_file")
    ]
    tls = _tls_context(files, table.verify, where) if uses_tls else None
    return Credentials(tls, table.username, password, tuple(file.stat().st_mtime_ns for file in files if file))


def _tls_context(files: list[Path | None], verify: bool, where: str) -> ssl.SSLContext:
    ca, cert, key = files
    if key and not cert:
        raise SettingsError(f"{where}: key_file needs cert_file")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise SettingsError(f"{where}.ca_file: {ca} is not a PEM certificate: {error}") from None
    try:
        if cert:
            context.load_cert_chain(cert, key, password=lambda: "")  # a daemon must not prompt for one
    except OSError as error:
        raise SettingsError(
            f"{where}.cert_file: {cert} and its key must be unencrypted PEM, and match: {error}"
        ) from None
    if not verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
