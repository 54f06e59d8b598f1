# gstat's side of the speed benchmark. It has no threads, so each core takes a share of the targets.
suppressMessages(library(gstat))
cores <- as.integer(commandArgs(TRUE)[1])
sills <- as.matrix(read.table("sills"))
model <- function(k) vgm(sills[3, k], "Sph", 900, add.to = vgm(sills[2, k], "Exp", 100, sills[1, k]))
samples <- function(name) read.table(name, col.names = c("x", "y", "z"))

g <- gstat(NULL, "a", z ~ 1, samples("primary"), locations = ~ x + y, model = model(1), nmax = 16)
if (file.exists("secondary")) {
  g <- gstat(g, "b", z ~ 1, samples("secondary"), locations = ~ x + y, model = model(4), nmax = 16)
  g <- gstat(g, c("a", "b"), model = model(2))
}
targets <- read.table("targets", col.names = c("x", "y"))
shares <- split(targets, ceiling(seq_len(nrow(targets)) * cores / nrow(targets)))
invisible(predict(g, targets[1:100, ], debug.level = 0))
seconds <- system.time(
  parts <- parallel::mclapply(shares, function(s) predict(g, s, debug.level = 0), mc.cores = cores)
)[["elapsed"]]
map <- do.call(rbind, parts)
write.table(map[c("a.pred", "a.var")], "map", row.names = FALSE, col.names = FALSE)
cat(seconds)
