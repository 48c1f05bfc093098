"""What running nodes tell the outside: the run's custom status, and tracing spans."""
