"""The paper's table and figures on a simulated pass: what `sepp reproduce` does."""
