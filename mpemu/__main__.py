"""``python -m mpemu`` is the ``mpemu`` command."""

from mpemu.analysis.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
