"""Exact designs: the best whole runs, by the imperialist competitive algorithm with an exchange as its local search.

| Module | Job |
|---|---|
| `search` | The stages of a search, from the rounded design to the last polish |
| `countries` | The ICA's world, whose countries are designs |
| `local_search` | Chooses between the next two |
| `tabu` | The compiled exchange, on `objective.low_rank` |
| `descent` | The exchange for any criterion, by evaluating each move |
| `slots`, `places`, `atlas` | How designs are held, and where their runs may move |
| `rules`, `raster`, `first_design`, `rounding` | What a design must keep, and a first one that does |
| `enumeration` | Tries every design of a small problem |
| `effort` | How long to go on |
| `as_a_start` | The same search, for approximate problems that are not convex |
"""
