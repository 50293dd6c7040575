"""`PluginHost`: keeps a plugin loaded from one task to the next."""

from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import BUILT_IN, LoadedPlugin, Registry


class PluginHost:
    """Holds the plugin of the latest task. Its owner closes it."""

    def __init__(self) -> None:
        self._loaded: LoadedPlugin | None = None

    def names(self, plugin: Plugin | None) -> Registry:
        """Return what a task may name. A plugin of another run than the last is loaded anew."""
        if plugin is None:
            return BUILT_IN
        if self._loaded is None or self._loaded.token != plugin.token:
            self.close()
            self._loaded = LoadedPlugin(plugin)
        return self._loaded.names

    def end_task(self) -> None:
        """Hand over what the plugin has written, since this process may be killed at any time."""
        if self._loaded:
            self._loaded.return_outputs()

    def close(self) -> None:
        """Unload the plugin, if there is one."""
        loaded = self._loaded
        self._loaded = None
        if loaded:
            loaded.close()
