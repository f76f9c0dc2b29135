"""The result tree, its verdicts, and what is made from it."""
