"""Main file (XML or JSON) → a frozen, validated Study."""
