"""The paper's claims, our rules for them, and the tables of verdicts."""
