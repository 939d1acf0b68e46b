# Reads requests, one to a line, with tabs between the fields: a CSV with gaps, a CSV to write, the number of
# imputations, a seed, the model, and each column's kind. Writes the completed tables, stacked, and answers "done" or
# the error. The model is "mice", or else smcfcs's kind of model, a semicolon and its formula.

as_kind <- list(number = as.numeric, factor = factor, ordered = ordered)

by_mice <- function(table, m) {
  names(table) <- paste0("V", seq_along(table))
  mice::complete(mice::mice(table, m = m, printFlag = FALSE), "stacked")
}

by_smcfcs <- function(table, m, kind, formula) {
  library(survival)
  for (name in all.vars(as.formula(formula)[[2]])) table[[name]] <- as.numeric(as.character(table[[name]]))
  methods <- sapply(table, function(column) if (!anyNA(column)) "" else if (is.factor(column)) "logreg" else "norm")
  do.call(rbind, smcfcs::smcfcs(table, kind, formula, methods, m = m)$impDatasets)
}

impute <- function(fields) {
  table <- read.csv(fields[1], na.strings = "")
  table[] <- Map(function(column, kind) as_kind[[kind]](column), table, fields[-(1:5)])
  m <- as.integer(fields[3])
  set.seed(as.integer(fields[4]))
  model <- strsplit(fields[5], ";")[[1]]
  stacked <- if (model[1] == "mice") by_mice(table, m) else by_smcfcs(table, m, model[1], model[2])
  write.csv(stacked, fields[2], row.names = FALSE, na = "")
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
