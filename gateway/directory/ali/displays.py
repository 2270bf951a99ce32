"""The screens of every link. Links that ask for the same ones share them."""

from typing import NamedTuple

from keypulse.gateway.directory.ali.doubt import DoubtScreen
from keypulse.gateway.directory.ali.screens import Screens
from keypulse.gateway.directory.ali.settings import AliSettings, PsapDialect


class Display(NamedTuple):
    screens: Screens
    doubt: DoubtScreen


class Displays:
    """Raises `UserError` for a template with a mistake in it."""

    def __init__(self, settings: AliSettings) -> None:
        self._settings = settings
        self._loaded: dict[tuple[object, ...], Display] = {}
        self._by_group: dict[str | None, Display] = {}
        for link in settings, *settings.every_link():
            self.of_link(link)

    def of_link(self, link: PsapDialect) -> Display:
        key = link.templates, link.columns, link.rows, link.pad, link.cut_mark, link.max_text, link.line_end
        if key not in self._loaded:
            self._loaded[key] = Display(Screens(link), DoubtScreen(link))
        return self._loaded[key]

    def of_group(self, group: str | None) -> Display:
        """That of its PSAP's own link. With no group, that of `[ali]`."""
        if group not in self._by_group:
            links = self._settings.links_of(group) if group else []
            self._by_group[group] = self.of_link(links[0] if links else self._settings)
        return self._by_group[group]
