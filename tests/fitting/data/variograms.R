# Writes samples.csv, and gstat's experimental variograms of them in variograms.csv.
# Run in this folder: Rscript variograms.R
library(sp)
library(gstat)
set.seed(1)
n <- 90
samples <- data.frame(x = sample(0:60, n, TRUE) * 5, y = sample(n) * 3, z = round(runif(n, 0, 80), 1))
samples$a <- round(sin(samples$x / 40) + samples$y / 200 + rnorm(n, 0, 0.3), 3)
samples$b <- round(20 * samples$a + samples$z / 9 + rnorm(n, 0, 8), 2)
write.csv(samples, "samples.csv", row.names = FALSE, quote = FALSE)

edges <- c(0, 15, 30, 45, 60, 90, 120)
run <- function(case, locations, formulas, ...) {
  g <- NULL
  for (f in formulas) g <- gstat(g, all.vars(f)[1], f, locations = locations, data = samples)
  v <- as.data.frame(variogram(g, boundaries = edges, ...))
  cbind(case, v[c("id", "dir.hor", "np", "dist", "gamma")])
}
both <- c(a ~ 1, b ~ 1)
write.csv(rbind(
  run("plain", ~ x + y, both),
  run("directions", ~ x + y, both, alpha = c(10, 70, 130), tol.hor = 35),
  run("robust", ~ x + y, c(a ~ 1), cressie = TRUE),
  run("drift", ~ x + y, c(a ~ x + y, b ~ x + y)),
  run("solid", ~ x + y + z, both)
), "variograms.csv", row.names = FALSE, quote = FALSE)
