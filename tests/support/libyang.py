"""libyang, in this process, as the judge of what is valid and how it is written."""

import oopt_gnpy_libyang as ly

from nc_server.schema import module_folders


class Libyang:
    """A libyang context with the same modules and features as one of our schemas."""

    def __init__(self, schema, folders=()):
        ly.set_log_options(ly.LogOptions.Store)
        search = ":".join(map(str, (*folders, *module_folders())))
        options = ly.ContextOptions.NoYangLibrary | ly.ContextOptions.DisableSearchCwd
        self.context = ly.Context(search, options)
        for module in schema.modules.values():
            if module.implemented:
                self.context.load_module(module.name, None, list(module.features))

    def parse(self, text, form="XML"):
        """Return a validated configuration, or raise `ly.Error`."""
        options = ly.ParseOptions.Strict | ly.ParseOptions.NoState
        data_format = getattr(ly.DataFormat, form)
        return self.context.parse_data(text, data_format, options, ly.ValidationOptions.NoState)

    def complaint(self, text, form="XML"):
        """Return why a configuration is not valid, or None."""
        try:
            self.parse(text, form)
        except ly.Error as error:
            found = [str(error), *(each.message for each in self.context.errors())]
            self.context.clean_all_errors()
            return " ".join(found)
        return None

    def printed(self, text, form="XML", defaults="Explicit"):
        """Return a configuration, given in XML, as libyang prints it."""
        flags = ly.PrintFlags.Siblings | getattr(ly.PrintFlags, f"WithDefaults{defaults}")
        return self.parse(text).print(getattr(ly.DataFormat, form), flags) or ""
