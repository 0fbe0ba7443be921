"""Parsing and validating against our modules: our engine, and libyang in the same process."""

import gc
import time

import oopt_gnpy_libyang as ly

from benchmarks.report import timed
from flowconf import model
from nc_server.data import read_config, validate
from tests.support.libyang import Libyang


def our_validation_time(document):
    """Schema checks only, as libyang makes. The collector is off, as it all but is in a node."""
    schema, data = model.schema(), document.encode()
    gc.disable()
    try:
        return timed(lambda: validate(schema, read_config(schema, data)))
    finally:
        gc.enable()


def libyang_times(document):
    """Seconds to parse and validate, and seconds to print."""
    libyang = Libyang(model.schema())
    start = time.perf_counter()
    tree = libyang.parse(document)
    parsed = time.perf_counter() - start
    return parsed, timed(lambda: tree.print(ly.DataFormat.XML, ly.PrintFlags.Siblings))
