"""Measurements of flowconf beside its peers. Run them with `make bench`, on an idle machine."""
