"""Traffic filters as BGP routes, and BGP routes as YANG data."""
