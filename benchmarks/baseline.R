# Times the R side of one benchmark case. bench.py sends the case as JSON and reads JSON back.
suppressMessages({
  library(jsonlite)
  library(mvtnorm)
  library(nloptr)
})
case <- fromJSON(file("stdin"))

# The paper's route: an equi-coordinate quantile inside COBYLA.
best_split <- function() {
  k <- length(case$effects)
  sigma <- case$corr / outer(case$effects, case$effects)
  all_win <- case$rule == "conjunctive"
  n_scaled <- function(z) {
    qmvnorm(if (all_win) case$power else 1 - case$power,
      tail = if (all_win) "upper.tail" else "lower.tail", mean = z / case$effects, sigma = sigma
    )$quantile^2
  }
  nloptr(rep(qnorm(case$alpha / k), k), n_scaled,
    eval_g_ineq = function(z) sum(pnorm(z)) - case$alpha,
    opts = list(algorithm = "NLOPT_LN_COBYLA", xtol_rel = 1e-4, maxeval = 1000)
  )$objective
}

simulated_power <- function() {
  is_parametric <- isTRUE(case$parametric)
  result <- graphicalMCP::graph_calculate_power(
    graphicalMCP::graph_create(case$weights, case$transitions),
    alpha = case$alpha, power_marginal = pnorm(case$means + qnorm(case$alpha)), sim_corr = case$corr,
    test_types = if (is_parametric) "parametric" else "bonferroni", test_corr = list(if (is_parametric) case$corr else NA)
  )$power
  unname(c(result$power_local, result$power_all, result$power_at_least_1))
}

is_split <- !is.null(case$rule)
if (!is_split && !requireNamespace("graphicalMCP", quietly = TRUE)) {
  cat("null")
  quit()
}
run <- if (is_split) best_split else simulated_power
invisible(run()) # warm up, as the Python side does
runs <- lapply(seq_len(case$repeats), function(seed) {
  set.seed(seed)
  seconds <- system.time(value <- run())[["elapsed"]]
  list(seconds = seconds, value = value)
})
packages <- if (is_split) c("mvtnorm", "nloptr") else "graphicalMCP"
versions <- c(
  paste("R", getRversion()),
  vapply(packages, function(name) paste(name, packageVersion(name)), "", USE.NAMES = FALSE)
)
cat(toJSON(list(runs = runs, versions = versions), auto_unbox = TRUE, digits = NA))
