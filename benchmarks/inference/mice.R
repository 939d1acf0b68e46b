# Reads requests, one to a line, with tabs between the fields: a CSV with gaps, a CSV to write, the number of
# imputations, a seed, and each column's kind. Writes the completed tables, stacked, and answers "done" or the error.

as_kind <- list(number = as.numeric, factor = factor, ordered = ordered)

impute <- function(fields) {
  table <- read.csv(fields[1], header = FALSE, na.strings = "")
  table[] <- Map(function(column, kind) as_kind[[kind]](column), table, fields[-(1:4)])
  imputed <- mice::mice(table, m = as.integer(fields[3]), seed = as.integer(fields[4]), printFlag = FALSE)
  write.csv(mice::complete(imputed, "stacked"), fields[2], row.names = FALSE, na = "")
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  answer <- tryCatch({
    capture.output(suppressWarnings(impute(strsplit(line, "\t")[[1]])))
    "done"
  }, error = function(error) gsub("\n", " ", conditionMessage(error)))
  cat(answer, "\n")
  flush(stdout())
}
