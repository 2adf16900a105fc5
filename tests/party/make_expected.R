# Writes the synthetic data.csv, and what party::ctree makes of it: Rscript make_expected.R, in this folder.
suppressMessages(library(party))
set.seed(1)
n <- 160
data <- data.frame(
  normal = round(rnorm(n), 3), tied = sample(1:6, n, TRUE), binary = factor(sample(c("a", "b"), n, TRUE)),
  many = factor(sample(LETTERS[1:8], n, TRUE)), count = sample(1:4, n, TRUE), amount = round(rexp(n), 3)
)
signals <- with(data, list(
  normal = 1.5 * normal, tied = 0.9 * (tied - 3), binary = 2.5 * (binary == "a") - 1,
  many = 3 * (many %in% c("B", "E", "F")) - 1
))
for (name in names(signals)) data[[paste0("z_", name)]] <- rbinom(n, 1, plogis(signals[[name]]))
write.csv(data, "data.csv", row.names = FALSE, quote = FALSE)

describe <- function(node) {
  if (node$terminal) return(NULL)
  split <- node$psplit
  cut <- if (split$ordered) split$splitpoint else I(levels(data[[split$variableName]])[split$splitpoint == 1])
  list(
    statistics = as.numeric(node$criterion$statistic), covariate = split$variableName, cut = cut,
    left = describe(node$left), right = describe(node$right)
  )
}

grow <- function(response, weights, depth) {
  control <- ctree_control(
    teststat = "quad", testtype = "Univariate", mincriterion = 0, minsplit = 40, minbucket = 7, maxdepth = depth
  )
  data$response <- response
  describe(ctree(response ~ normal + tied + binary + many, data, weights = weights, controls = control)@tree)
}

cases <- list()
for (name in names(signals)) {
  z <- data[[paste0("z_", name)]]
  cases[[name]] <- list(
    unweighted = grow(factor(z), rep(1, n), 2),
    counts = grow(factor(z), as.numeric(data$count), 2),
    amounts = grow(data$amount * (z - weighted.mean(z, data$amount)), rep(1, n), 1)
  )
}
expected <- list(party = as.character(packageVersion("party")), cases = cases)
jsonlite::write_json(expected, "expected.json", auto_unbox = TRUE, digits = 10, null = "null")
