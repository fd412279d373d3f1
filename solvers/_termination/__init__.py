"""When a run is over (`rule`), and with which status (`final_status`).

Each way of ending has one detector, and a new test belongs in the detector of its kind:

- `optimality` measures the error, and `stationary` says whether the point is a minimum, a saddle
  or singular. `gtol` is decided there, and `degenerate` tells a flat minimum from a valley.
- `noise` probes g at nearby points, where a wider arithmetic is too dear or of no use.
- `progress` sees that progress has ceased, and `final_status` finds the cause.
- `divergence` sees that f has no minimum, or that the plain iteration has left it.
- `breakdown` explains a value that is not finite, and a solve that failed.
"""
