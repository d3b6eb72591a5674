"""One point → one outcome: templates, run folders, launching, and reading what the programs wrote."""
