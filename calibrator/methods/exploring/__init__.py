"""The parts of the methods that map a space: `profile`, `pse`, `ppse`, `nsga2` and `dichotomic`."""
