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

# The next three have grf's defaults, and take X, the treatment, the instrument and y. They give the
# time of the fit, the queries' effects and their variances, and then estimates with their errors.
fit_timed <- function(kind, train, treatment, seed, ...) {
  last <- ncol(train)
  start <- seconds()
  forest <- kind(train[, 1:(last - 3)], train[, last], treatment, ..., num.threads = 1, seed = seed)
  list(forest = forest, spent = seconds() - start)
}

answer <- function(fit, queries, ...) {
  found <- predict(fit$forest, queries, estimate.variance = TRUE, num.threads = 1)
  c(fit$spent, found$predictions, found$variance.estimates, ...)
}

one_treatment <- function(train, queries, seed) {
  treatment <- train[, ncol(train) - 2]
  fit <- fit_timed(causal_forest, train, treatment, seed)
  is_binary <- all(treatment %in% 0:1)
  samples <- c("all", "overlap", if (is_binary) c("treated", "control"))
  rates <- sapply(c("AUTOC", "QINI")[is_binary], function(target) {
    rate <- rank_average_treatment_effect(fit$forest, train[, 3], target)
    c(rate$estimate, rate$std.err)
  })
  answer(
    fit, queries, best_linear_projection(fit$forest, train[, 2:3])[2, 1:2], unlist(rates),
    sapply(samples, function(sample) average_treatment_effect(fit$forest, sample))
  )
}

several_arms <- function(train, queries, seed) {
  fit <- fit_timed(multi_arm_causal_forest, train, factor(train[, ncol(train) - 2]), seed)
  answer(fit, queries, t(average_treatment_effect(fit$forest)[, 1:2]))
}

instrumented <- function(train, queries, seed) {
  last <- ncol(train)
  fit <- fit_timed(instrumental_forest, train, train[, last - 2], seed, train[, last - 1])
  answer(fit, queries, average_treatment_effect(fit$forest))
}

seconds <- function() sum(proc.time()[1:2])

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  start <- seconds()
  numbers <- eval(str2lang(line))
  cat(sprintf("%.17g", c(seconds() - start, numbers)), "\n")
  flush(stdout())
}
