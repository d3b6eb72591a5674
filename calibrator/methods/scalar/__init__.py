"""The parts of `auto` and `cmaes`: searches that are told one number for each point."""
