"""Help pages with plain usage lines, and with lists that are made only when they are asked for."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from typer.core import TyperArgument, TyperCommand

from rtpol._cli.examples import EXAMPLES

Rows = list[tuple[str, str]]
Listing = Callable[[], tuple[str, Rows]]  # gives a heading, and terms with their texts

F = TypeVar("F", bound=Callable[..., None])


class Command(TyperCommand):
    """Shows an argument as its metavar alone, where Typer would add braces and a Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_metavar, self._arguments(ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = self._arguments(ctx)
        options = (param.get_help_record(ctx) for param in self.get_params(ctx) if param not in arguments)
        sections = [("Arguments", [(_metavar(one), one.help or "") for one in arguments])]
        sections.append(("Options", list(filter(None, options))))
        if listing := getattr(self.callback, "listing", None):
            sections.append(listing())
        for heading, rows in sections:
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
        with formatter.section("Examples"):
            for line in EXAMPLES[str(self.name)]:
                formatter.write(f"  {line}\n")  # unwrapped, so that it can be pasted

    def _arguments(self, ctx: Any) -> list[TyperArgument]:
        return [param for param in self.get_params(ctx) if isinstance(param, TyperArgument)]


def lists(listing: Listing) -> Callable[[F], F]:
    """End a command's help with this."""

    def decorate(command: F) -> F:
        command.listing = listing  # type: ignore[attr-defined]
        return command

    return decorate


def filter_methods() -> tuple[str, Rows]:
    from rtpol._filters.registry import method_names

    return _method_rows(method_names())


def analysis_methods() -> tuple[str, Rows]:
    from rtpol._offline.analysis.methods import analysable_methods

    return _method_rows(analysable_methods())


def section_methods() -> tuple[str, Rows]:
    from rtpol._offline.section.methods import SECTION_SETTINGS

    return "Methods and their settings", [(name, defaults_of(kind)) for name, kind in SECTION_SETTINGS.items()]


def presets() -> tuple[str, Rows]:
    from rtpol._triggers.settings import PRESETS, detector_settings

    values = {name: detector_settings(name, {}, "").model_dump(exclude={"preset"}) for name in PRESETS}
    return "Presets and their settings", [(name, _settings(own.items())) for name, own in values.items()]


def defaults_of(settings_type: Any) -> str:
    """Each setting as --set takes it. One whose default depends on the data has only its name."""
    fields = settings_type.model_fields.items()
    return _settings(
        (name, None if f.is_required() else f.get_default(call_default_factory=True)) for name, f in fields
    )


def _method_rows(names: list[str]) -> tuple[str, Rows]:
    from rtpol._core.errors import RtpolError
    from rtpol._filters.registry import method_type

    rows = []
    for name in names:
        try:
            rows.append((name, defaults_of(method_type(name).settings_type)))
        except RtpolError as error:
            rows.append((name, f"({error})"))
    return "Methods and their settings (each also takes bandpass_hz=LOW,HIGH)", rows


def _settings(values: Iterable[tuple[str, Any]]) -> str:
    return "  ".join(name if value is None else f"{name}={_value(value)}" for name, value in values)


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_value, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _metavar(argument: TyperArgument) -> str:
    return argument.metavar or str(argument.name).upper()
