"""One graph in memory: symbols, tables of integer columns, and indexes of sorted runs."""
