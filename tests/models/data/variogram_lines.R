# Writes variogram_lines.csv: gstat's values for anisotropic models of sill 2, at random lags.
# Run in this folder: Rscript variogram_lines.R
library(gstat)
set.seed(1)
shapes <- list(plane = c(35, 0.4), dip = c(120, 25, 0, 0.5, 0.2), rake = c(250, 320, 30, 0.6, 0.15))
rows <- NULL
for (kind in c("Sph", "Exp", "Gau", "Mat")) for (shape in names(shapes)) for (i in 1:4) {
  lag <- round(runif(3, -1, 1) * c(30, 30, if (shape == "plane") 0 else 8), 2)
  h <- sqrt(sum(lag^2))
  model <- suppressWarnings(vgm(2, kind, 100, anis = shapes[[shape]], kappa = 1.3))
  gamma <- variogramLine(model, dist_vector = h, dir = lag / h)$gamma
  rows <- rbind(rows, data.frame(kind, shape, dx = lag[1], dy = lag[2], dz = lag[3], gamma))
}
write.csv(rows, "variogram_lines.csv", row.names = FALSE, quote = FALSE)
