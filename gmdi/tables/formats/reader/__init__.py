"""The process that reads Parquet, Arrow, SPSS, Stata and SAS files. `isolation` starts it."""
