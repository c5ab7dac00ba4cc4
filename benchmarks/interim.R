# Times the R side of the benchmarks with interim looks, and prints JSON for interim.py.
suppressMessages({
  library(jsonlite)
  library(rpact)
})
case <- fromJSON(file("stdin"))

rpact_design <- function(alpha = 0.025) {
  getDesignGroupSequential(informationRates = case$fractions, typeOfDesign = "asOF", alpha = alpha, beta = 0.1)
}
one_endpoint <- function() {
  getSampleSizeMeans(rpact_design(), alternative = 1, normalApproximation = TRUE)$maxNumberOfSubjects / 4
}

with_beta_spending <- function() {
  plan <- getDesignGroupSequential(
    informationRates = case$fractions, typeOfDesign = "asOF", alpha = 0.025, beta = 0.1,
    typeBetaSpending = "bsHSD", gammaB = -2
  )
  getSampleSizeSurvival(plan,
    hazardRatio = 0.72, median2 = 16, accrualTime = c(0, 6), accrualIntensity = c(10, 35), followUpTime = 18
  )$maxNumberOfSubjects
}

# bounds[set + 1, endpoint, look] is tabulated beforehand, for every set of rejections.
simulated_outcomes <- function(trials = 1e5) {
  k <- length(case$means)
  root <- chol(case$corr)
  score <- matrix(0, trials, k)
  state <- integer(trials)
  for (look in seq_along(case$fractions)) {
    gap <- diff(c(0, case$fractions))[look]
    score <- score + sqrt(gap) * matrix(rnorm(trials * k), trials) %*% root + rep(gap * case$means, each = trials)
    z <- score / sqrt(case$fractions[look])
    repeat {
      gained <- as.integer((z >= case$bounds[state + 1, , look]) %*% 2^(0:(k - 1)))
      if (!any(gained > 0)) break
      state <- state + gained
    }
  }
  each <- vapply(0:(k - 1), function(j) mean(bitwAnd(state, 2^j) > 0), 0)
  c(each, mean(state == 2^k - 1), mean(state > 0))
}

timed <- function(run, repeats = 9) {
  invisible(run()) # warm up, as the Python side does
  lapply(seq_len(repeats), function(seed) {
    set.seed(seed)
    seconds <- system.time(value <- run())[["elapsed"]]
    list(seconds = seconds, value = value)
  })
}
cat(toJSON(
  list(
    rpact = timed(one_endpoint), simulation = timed(simulated_outcomes), calendar = timed(with_beta_spending, 3),
    version = paste("rpact", packageVersion("rpact"))
  ),
  auto_unbox = TRUE, digits = NA
))
