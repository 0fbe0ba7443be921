"""SD-WAN on top of the speaker: the routes that a node sends, lets in and has learnt."""
