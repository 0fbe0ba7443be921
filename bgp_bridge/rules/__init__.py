"""The rules that a node originates, and the table of all the filters that it holds."""
