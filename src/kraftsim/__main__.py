"""`python -m kraftsim`."""

from kraftsim.cli.app import main

if __name__ == "__main__":
    main()
