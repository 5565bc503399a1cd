"""`python -m sia_core` is the `sia` command."""

from .companion.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
