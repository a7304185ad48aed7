"""The program's entry. It imports next to nothing before it has taken charge of Ctrl-C."""

from .importing import Importing, leave_on_signals


def main() -> None:
    Importing.is_program = True
    with Importing():
        from . import cli
    try:
        cli.main(prog_name="peeropt")
    finally:
        leave_on_signals()


if __name__ == "__main__":
    main()
