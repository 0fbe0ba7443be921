"""`flowconf show`. Each table is a module with a function `show`, and a line here."""

from flowconf.commands import new_app
from flowconf.commands.show import (
    bindings,
    config,
    controllers,
    filters,
    neighbors,
    nodes,
    rules,
    sdwan,
)

app = new_app("Show the rules, filters, neighbours or configuration of a node.")

app.command("rules")(rules.show)
app.command("filters")(filters.show)
app.command("nodes")(nodes.show)
app.command("controllers")(controllers.show)
app.command("neighbors")(neighbors.show)
app.command("neighbours", hidden=True)(neighbors.show)
app.command("tunnels")(sdwan.tunnels)
app.command("sdwan-edges")(sdwan.edges)
app.command("sdwan-routes")(sdwan.routes)
app.command("bindings")(bindings.show)
app.command("config")(config.show)
