# Usage: Rscript lme4.R FOLDER. Fits each site's Poisson-lognormal autoregression on a chain.
suppressMessages(library(lme4))
folder <- commandArgs(trailingOnly = TRUE)[1]
counts <- as.matrix(read.csv(file.path(folder, "counts.csv"), header = FALSE))
past <- log1p(counts[-nrow(counts), ])

fit_site <- function(site) {
  rows <- data.frame(y = counts[-1, site], own = past[, site], cell = factor(seq_len(nrow(past))))
  formula <- y ~ own + (1 | cell)
  if (site > 1) {
    rows$neighbor <- past[, site - 1]
    formula <- y ~ own + neighbor + (1 | cell)
  }
  fit <- glmer(formula, rows, family = poisson, nAGQ = 25)
  # With several nodes, lme4 reports the likelihood relative to the saturated model.
  as.numeric(logLik(fit)) + sum(dpois(rows$y, rows$y, log = TRUE))
}
seconds <- system.time(loglik <- sum(sapply(seq_len(ncol(counts)), fit_site)))[["elapsed"]]
cat(seconds, loglik, sum(gc()[, 6]), sep = ",", file = file.path(folder, "figures.csv"))
