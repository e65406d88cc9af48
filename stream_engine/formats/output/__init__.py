"""Records and answers as Arrow tables, and those as CSV and Parquet. Its modules import pyarrow."""
