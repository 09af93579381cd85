"""The polynomial Omega(E) of hard cores with wells."""
