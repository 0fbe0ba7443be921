"""The flowconf command and Python client: the management server joined to the BGP bridge."""
