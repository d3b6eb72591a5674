"""What a study stores: the journal, the tables and the classic result files."""
