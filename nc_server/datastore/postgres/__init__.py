"""The store that several nodes share. Only this package imports psycopg."""
