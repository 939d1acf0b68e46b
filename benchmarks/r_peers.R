# Reads lines of "peer<TAB>input.csv<TAB>output.csv", imputes, and answers with the seconds taken, or NA if the peer fails.
# The output has five completed tables, stacked, or one from missForest.

peers <- list(
  missForest = function(x) list(missForest::missForest(x)$ximp),
  mice = function(x) mice::complete(mice::mice(x, m = 5, printFlag = FALSE, seed = 1), "all"),
  mice_cart = function(x) mice::complete(mice::mice(x, m = 5, method = "cart", printFlag = FALSE, seed = 1), "all"),
  amelia = function(x) {
    labels <- names(Filter(is.factor, x))
    tables <- Amelia::amelia(x, m = 5, noms = if (length(labels)) labels, empri = 0.01 * nrow(x), p2s = 0)$imputations
    stopifnot(length(tables) == 5, all(vapply(tables, is.data.frame, TRUE)))
    tables
  }
)

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  parts <- strsplit(line, "\t")[[1]]
  seconds <- tryCatch({
    set.seed(1)
    started <- Sys.time()
    x <- read.csv(parts[2], na.strings = "", stringsAsFactors = TRUE)
    capture.output(tables <- suppressWarnings(peers[[parts[1]]](x)))
    write.csv(do.call(rbind, unname(tables)), parts[3], row.names = FALSE, na = "")
    as.numeric(Sys.time() - started, units = "secs")
  }, error = function(error) NA)
  cat("seconds", seconds, "\n")
  flush(stdout())
}
