# Writes model_matrices_input.csv and model_matrices.csv. Run it in this folder; they were made with R 4.5.3.
# The first 30 rows are fitted. The last 4 are new, and go beyond the range of those.
library(splines)
set.seed(1)
n <- 34
data <- data.frame(
  x = round(c(rnorm(30), -4, -0.3, 0.7, 5), 2),
  skewed = round(c(rlnorm(30, 0, 1.5), 0.01, 1, 2, 60), 2),
  tied = c(sample(c(rep(0, 13), 1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 8, 9, 11, 14, 18, 22, 30)), 0, 0.5, 20, 40),
  capped = c(sample(c(1:16, rep(20, 14))), 0, 7.5, 19.5, 25),
  heaped = c(sample(c(1:8, rep(10, 14), 12:19)), 0, 9, 10, 25),
  a = rep(c("p", "q", "r"), length.out = n),
  b = rep(c("u", "v"), length.out = n),
  k = sample(rep(c(1, 2, 10), length.out = n)),
  o = sample(rep(c("low", "mid", "high"), length.out = n)),
  yes = runif(n) < 0.5,
  also = runif(n) < 0.5
)
for (name in c("CD4 #", "CD4 %", "ph", "ph.karno", "1", "log", "C", "lambda", "dose (mg/m2)", "a:b")) {
  data[[name]] <- round(runif(n, 1, 1 + nchar(name)), 2)
}
write.csv(data, "model_matrices_input.csv", row.names = FALSE)
data$o <- factor(data$o, c("low", "mid", "high"), ordered = TRUE)

# Each case is our formula, and then R's if that is written differently.
same_columns <- list(
  "x + a + b", "x * a", "a * b", "x:a", "a + a:b", "a / x", "(x + a + b)^2", "(x + a + b)^3 - a:b:x", "b:x + x + a",
  "(a + b):x", "x * skewed * tied", "yes * x", c("C(k) * x", "factor(k) * x"),
  c("C(a, Treatment('r'))", "relevel(factor(a), 'r')"), c("C(a, contr.sum) * x", "C(factor(a), contr.sum) * x"),
  c("C(k, contr.helmert)", "C(factor(k), contr.helmert)"), c("C(o, contr.poly)", "o"),
  "log(skewed) + sqrt(skewed) + abs(x) + exp(x) + log1p(tied) + log(skewed, 3)", c("exp10(x)", "I(10^x)"),
  c("I(x ** 2) + I(x / 10)", "I(x^2) + I(x / 10)"), c("I(yes & also) + I(~yes)", "I(yes & also) + I(!yes)"),
  "I(yes | (x > 0)) + I(yes + also) + I((x > 0) + (tied > 0)) + I((x > 0) - yes)", "I(o >= 'mid')",
  c("np.where(x > 0, 'old', 'young') * b", "ifelse(x > 0, 'old', 'young') * b"),
  c("scale(skewed) + center(x)", "scale(skewed) + scale(x, scale = FALSE)"),
  c("scale(skewed, center=False)", "scale(skewed, center = FALSE)"),
  "poly(skewed, 3)", "poly(tied, 2):b", c("poly(x, 3, raw=True)", "poly(x, 3, raw = TRUE)"),
  "bs(x, df=5)", "bs(skewed, df=6)", "bs(tied, df=5)", "bs(tied, df=7)", "bs(capped, df=6)", "bs(x, df=3, degree=1)",
  "bs(heaped, df=7)", c("bs(tied, knots=[8, 2])", "bs(tied, knots = c(8, 2))"),
  c("bs(x, df=5, lower_bound=-1, upper_bound=1)", "bs(x, df = 5, Boundary.knots = c(-1, 1))"),
  "ns(tied, df=6)", "ns(heaped, df=5)",
  "scale(`CD4 #`) + scale(`CD4 %`) + poly(`CD4 #`, 2) + poly(`CD4 %`, 2)", "ph + ph.karno + log(ph.karno) + `1`",
  c("log(log) + C + C(k)", "log(log) + C + factor(k)"), "log(`lambda`) + `dose (mg/m2)` * `a:b`"
)
# These are other bases of the same functions.
same_span <- list(
  "ns(x, df=1)", "ns(x, df=3)", "ns(skewed, df=4)", "ns(tied, df=2)", "ns(tied, df=3)", "ns(capped, df=3)",
  "ns(log(skewed), df=3) * b", c("ns(tied, knots=[8, 2])", "ns(tied, knots = c(8, 2))"),
  c("ns(x, df=3, lower_bound=-1, upper_bound=1)", "ns(x, df = 3, Boundary.knots = c(-1, 1))"),
  "ns(`CD4 #`, df=2) + ns(`CD4 %`, df=2)", "a:b", "x:a:b"
)

columns_of <- function(case, agreement) {
  fitted <- terms(model.frame(as.formula(paste("~", tail(case, 1))), data[1:30, ]))  # it keeps the knots
  matrix <- model.matrix(fitted, model.frame(fitted, data))[, -1, drop = FALSE]
  data.frame(formula = case[1], agreement, name = colnames(matrix), signif(t(zapsmall(matrix, 15)), 10))
}
tables <- c(lapply(same_columns, columns_of, "columns"), lapply(same_span, columns_of, "span"))
write.csv(do.call(rbind, tables), "model_matrices.csv", row.names = FALSE)
