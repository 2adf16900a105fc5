# Prints the seconds that party::cforest takes to fit and to predict: Rscript cforest.R DATA.csv TREES
suppressMessages(library(party))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
data$z <- factor(data$z)
control <- cforest_unbiased(ntree = as.integer(arguments[2]), mtry = 5, maxdepth = 5)
fit <- system.time(forest <- cforest(z ~ ., data, controls = control))[["elapsed"]]
cat(fit, system.time(predict(forest, newdata = data[1:1000, ]))[["elapsed"]])
