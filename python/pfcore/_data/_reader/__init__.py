"""Reading a table's file as typed columns."""
