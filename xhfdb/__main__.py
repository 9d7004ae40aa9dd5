"""Run the command line as ``python -m xhfdb``."""

from xhfdb.cli import main

if __name__ == "__main__":
    main(prog_name="xhfdb")
