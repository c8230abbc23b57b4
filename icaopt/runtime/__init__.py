"""How a computation is run: time limits, progress bars, callbacks, worker pools and slow imports."""
