# Writes the made-up inputs and gstat's answers that test_kriging.py compares with.
# Run it in this folder: Rscript make.R
library(gstat)
set.seed(20)
cells <- expand.grid(x = 500500 + 1000 * 0:7, y = 5000500 + 1000 * 0:5)
cells$radar <- round(2 + sin(cells$x / 2500) + runif(48), 2)
own <- sample(48, 9)
gauges <- cells[own, ]
# The first gauge stays on its cell's centre.
gauges$x <- gauges$x + c(0, round(runif(8, -450, 450)))
gauges$y <- gauges$y + c(0, round(runif(8, -450, 450)))
gauges$value <- round(1.4 * gauges$radar + rnorm(9, 0, 0.5), 1)

# gstat's ranges are not practical ranges, except the spherical one.
models <- list(exponential = vgm(0.4, "Exp", 6000 / 3, 0.05),
               gaussian = vgm(0.4, "Gau", 6000 / sqrt(3), 0.05),
               spherical = vgm(0.4, "Sph", 6000, 0.05))
formulas <- list(ok = value ~ 1, ked = value ~ radar)
for (shape in names(models)) for (method in names(formulas)) {
  answer <- krige(formulas[[method]], ~ x + y, gauges, cells[1:3], models[[shape]], debug.level = 0)
  cells[paste(method, shape, c("mean", "variance"), sep = "_")] <- round(answer[3:4], 7)
}
write.csv(gauges, "gauges.csv", row.names = FALSE, quote = FALSE)
write.csv(cells, "cells.csv", row.names = FALSE, quote = FALSE)
