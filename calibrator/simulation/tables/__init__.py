"""Text tables, as simulators, spreadsheets and loggers write them. `reader.py` is the way in."""
