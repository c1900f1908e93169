# Serves benchmarks/grf.py. Each line of input is a call of one of these functions, and each line
# of output has its processor seconds and its numbers.
suppressMessages(library(grf))

read_table <- function(path, n_columns) {
  matrix(readBin(path, "double", file.size(path) / 8), ncol = n_columns, byrow = TRUE)
}

# The paper's comparison: no subsampling, and half of the rows fill the leaves.
grow <- function(X, y, linear, ...) {
  if (linear) {
    return(ll_regression_forest(
      X, y, enable.ll.split = TRUE, sample.fraction = 1, ci.group.size = 1, num.threads = 1, ...
    ))
  }
  regression_forest(
    X, y, sample.fraction = 1, ci.group.size = 1, compute.oob.predictions = FALSE,
    num.threads = 1, ...
  )
}

regression <- function(train, queries, linear, penalties, ...) {
  last <- ncol(train)
  forest <- grow(train[, -last, drop = FALSE], train[, last], linear, ...)
  if (!linear) return(predict(forest, queries, num.threads = 1)$predictions)
  sapply(penalties, function(penalty) {
    predict(forest, queries, ll.lambda = penalty, num.threads = 1)$predictions
  })
}

# All settings are grf's defaults. The first number is the time of the fit alone.
causal <- function(train, queries, seed) {
  last <- ncol(train)
  start <- seconds()
  forest <- causal_forest(
    train[, 1:(last - 2), drop = FALSE], train[, last], train[, last - 1],
    num.threads = 1, seed = seed
  )
  spent <- seconds() - start
  found <- predict(forest, queries, estimate.variance = TRUE, num.threads = 1)
  c(spent, test_calibration(forest)[2, 4], found$predictions, found$variance.estimates)
}

seconds <- function() sum(proc.time()[1:2])

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  start <- seconds()
  numbers <- eval(str2lang(line))
  cat(sprintf("%.17g", c(seconds() - start, numbers)), "\n")
  flush(stdout())
}
