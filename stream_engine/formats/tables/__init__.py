"""Tables as updates, a column at a time. They come from delimited text, workbooks, Parquet, Arrow and data frames."""
