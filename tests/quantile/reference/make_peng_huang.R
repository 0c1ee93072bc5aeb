# Writes peng_huang.csv: quantreg's Peng-Huang fit of time to death in the Mayo Clinic's biliary cirrhosis trial.
# Run with Rscript in this folder. The stored file is from R 4.2.2 and quantreg 5.94.
library(quantreg)
library(survival)

step <- 0.0025
fit <- crq(Surv(log(time), status == 2) ~ age + log(bili) + log(albumin), data = pbc, method = "PengHuang",
           grid = seq(0, 0.7, by = step))
path <- data.frame(q = fit$sol["tau", ], t(fit$sol[2:5, ]), check.names = FALSE)
wanted <- round(path$q, 6) %in% round(seq(0.05, 0.6, by = 0.025), 6)
write.csv(signif(path[wanted, ], 8), "peng_huang.csv", row.names = FALSE)
