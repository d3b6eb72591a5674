"""`python -m calibrator` is the command `calibrate`."""

from calibrator.cli import main

if __name__ == "__main__":
    main()
