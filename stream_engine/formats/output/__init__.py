"""Records and answers as Arrow tables, and those as CSV and Parquet. Each module imports pyarrow."""
