# Makes synthetic samples, and gstat's estimates from them. Run it in this folder:
#   Rscript cokriging.R
# The stored output is from gstat 2.1.0.
library(gstat)
set.seed(20)

place <- function(n, sides) round(sapply(sides, function(side) runif(n, 0, side)), 3)
samples <- data.frame(place(90, c(x = 100, y = 80, z = 30)))
samples$a <- round(5 + sin(samples$x / 15) + samples$y / 50 + rnorm(90, sd = 0.4), 3)
samples$b <- round(2 * samples$a + cos(samples$y / 9) + rnorm(90, sd = 0.6), 3)
samples$a[46:90] <- NA  # 20 sites carry both variables, 25 only a, and 45 only b.
samples$b[1:25] <- NA
targets <- data.frame(place(24, c(x = 100, y = 80, z = 30)))

# A function of the 4 x 4 cell that holds a place, so that the tests can make it a raster.
height <- function(p) sin((p$x %/% 4) / 3) + (p$y %/% 4)^2 / 200
samples$height <- height(samples)
targets$height <- height(targets)

run <- function(formula = "1", where = ~ x + y, anis = c(30, 0.4), both = TRUE, beta = NULL,
                block = numeric(0), nmax = c(Inf, Inf), ...) {
  model <- function(s) {
    vgm(s[3], "Sph", 70, anis = anis, add.to = vgm(s[2], "Exp", 15, nugget = s[1]))
  }
  g <- gstat(NULL, "a", as.formula(paste("a ~", formula)), where, samples[1:45, ],
             model = model(c(0.1, 0.3, 0.5)), beta = beta[1], nmax = nmax[1], ...)
  if (both) {
    own <- if (formula == "height") "1" else formula
    g <- gstat(g, "b", as.formula(paste("b ~", own)), where, samples[26:90, ],
               model = model(c(0.4, 1.5, 2.0)), beta = beta[2], nmax = nmax[2], ...)
    g <- gstat(g, c("a", "b"), model = model(c(0.05, 0.4, 0.8)))
  }
  predict(g, targets, block = block, debug.level = 0)
}

# gstat holds a block's offsets and weights in single precision; these are exact in it.
quarters <- c(-3, -1, 1, 3) / 8
flat <- expand.grid(x = 16 * quarters, y = 8 * quarters)
solid <- expand.grid(x = 16 * quarters, y = 8 * quarters, z = 4 * quarters)
turned <- c(30, 20, 10, 0.4, 0.25)
quadratic <- "x + y + I(x^2) + I(y^2) + I(x * y)"

runs <- list(
  ordinary = run(),
  simple = run(beta = c(5.5, 11)),
  kriging = run(both = FALSE),
  moving = run(nmax = c(8, 12)),
  radius = run(nmax = c(8, 12), maxdist = 30),
  linear = run("x + y"),
  linear_moving = run("x + y", nmax = c(12, 12)),
  quadratic = run(quadratic),
  external = run("height"),
  external_kriging = run("height", both = FALSE, nmax = c(10, 10)),
  block = run(block = flat),
  block_moving = run(block = flat, nmax = c(8, 12)),
  block_linear = run("x + y", block = flat),
  volume = run(where = ~ x + y + z, anis = turned),
  volume_linear = run("x + y + z", where = ~ x + y + z, anis = turned),
  volume_block = run(where = ~ x + y + z, anis = turned, block = solid)
)
found <- do.call(rbind, Map(
  function(name, r) data.frame(case = name, estimate = r$a.pred, variance = r$a.var),
  names(runs), runs
))
both <- runs$ordinary
store <- function(table, file) write.csv(table, file, row.names = FALSE, quote = FALSE)
store(samples[c("x", "y", "z", "a", "b")], "samples.csv")
store(targets[c("x", "y", "z")], "targets.csv")
store(found, "estimates.csv")
store(both[c("a.pred", "a.var", "b.pred", "b.var", "cov.a.b")], "both.csv")
