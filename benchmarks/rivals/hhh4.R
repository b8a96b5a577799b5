# Usage: Rscript hhh4.R FOLDER SPECIFICATION PERIOD TRAIN TASK
# TASK is "fit", "forecast" (fixed parameters) or "rolling" (a refit at each later row).
suppressMessages(library(surveillance))
args <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(args[1], paste0(name, ".csv"))
read <- function(name) as.matrix(read.csv(path(name), header = FALSE, na.strings = "nan"))
write <- function(x, name) write.table(x, path(name), sep = ",", row.names = FALSE, col.names = FALSE)

counts <- read("counts")
steps <- read("steps")
share <- read("population")[, 1]
share <- matrix(share / sum(share), nrow(counts), ncol(counts), byrow = TRUE)
dimnames(steps) <- list(colnames(counts), colnames(counts))
panel <- sts(counts, frequency = round(as.numeric(args[3])), neighbourhood = steps, population = share)

train <- as.integer(args[4])
wave <- function(f, n) addSeason2formula(f, S = n, period = as.numeric(args[3]))
adjacent <- t((steps == 1) / pmax(rowSums(steps == 1), 1))
decaying <- W_powerlaw(maxlag = max(steps))
control <- switch(args[2],
  pooled = list(ar = list(f = ~1), ne = list(f = ~1, weights = adjacent), end = list(f = wave(~1, 3))),
  first = list(
    ar = list(f = ~1), ne = list(f = ~1, weights = adjacent), end = list(f = wave(~ 1 + I((t - train / 2) / 100), 2))
  ),
  second = list(
    ar = list(f = wave(~1, 1)), ne = list(f = wave(~ 1 + log(share), 1), weights = decaying),
    end = list(f = wave(~ 1 + I((t - train / 2) / 100), 2))
  ),
  third = list(
    ar = list(f = wave(~ -1 + ri(corr = "all"), 1)),
    ne = list(f = wave(~ -1 + ri(corr = "all") + log(share), 1), weights = decaying),
    end = list(f = wave(~ -1 + ri(corr = "all") + I((t - train / 2) / 100), 3))
  )
)
control$end$offset <- share
control <- c(control, list(family = "NegBin1", subset = 2:train, data = list(share = share, train = train)))

set.seed(1)
seconds <- system.time(fit <- hhh4(panel, control))[["elapsed"]]
if (!fit$convergence) stop("hhh4 did not converge")
if (args[5] != "fit") {
  type <- if (args[5] == "rolling") "rolling" else "final"
  origins <- c(train, nrow(counts) - 1)
  seconds <- system.time(ahead <- oneStepAhead(fit, origins, type, verbose = FALSE))[["elapsed"]]
  write(ahead$pred, "mean")
  write(exp(-ahead$psi), "dispersion")
}
write(t(c(seconds, fit$loglikelihood, sum(gc()[, 6]))), "figures")
