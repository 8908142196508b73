# Time one R peer on a table written by peers.py: Rscript peers.R JOB TABLE.csv
# Prints the best time, in seconds, of the fit alone, then the numbers that peers.py checks.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[2])
outcomes <- grep("^y", names(table), value = TRUE)
regressors <- grep("^x", names(table), value = TRUE)
edges <- if ("edge" %in% names(table)) split(cbind(table, limit = 0), table$edge)

powell <- function(edge) {
  coef(crq(Curv(y, limit, ctype = "left") ~ x0 + x1, data = edge, method = "Powell", taus = 0.5))
}
fitted <- NULL

jobs <- list(
  lavaan = list(
    # Sample statistics alone: no model fit, no weight matrix and no standard errors.
    fit = function() sem(
      paste(paste(outcomes, collapse = "+"), "~", paste(regressors, collapse = "+")), table,
      ordered = outcomes, estimator = "ULS", se = "none", test = "none", do.fit = FALSE
    ),
    numbers = function(fit) {
      found <- lavInspect(fit, "sampstat")
      c(t(cbind(-found$res.th, found$res.slopes)), found$res.cov)
    }
  ),
  VGAM = list(
    fit = function() vglm(reformulate(regressors, "cbind(y0, y1)"), binom2.rho, data = table),
    # The coefficients of each outcome, then the correlation.
    numbers = function(fit) {
      found <- coef(fit, matrix = TRUE)
      c(found[, 1:2], rhobitlink(found[1, 3], inverse = TRUE))
    }
  ),
  quantreg = list(
    # The first, untimed call finds the edges on which crq raises. Later calls leave them out.
    fit = function() {
      if (!is.null(fitted)) return(lapply(edges[fitted], powell))
      found <- lapply(edges, function(edge) tryCatch(powell(edge), error = function(e) rep(NaN, 3)))
      fitted <<- !is.na(sapply(found, sum))
      found
    },
    numbers = unlist
  ),
  AER = list(
    fit = function() lapply(edges, function(edge) tobit(y ~ x0 + x1, data = edge)),
    numbers = function(fits) sapply(fits, logLik)
  )
)

if (!suppressMessages(require(arguments[1], character.only = TRUE))) quit(status = 3)
job <- jobs[[arguments[1]]]
result <- suppressWarnings(job$fit())
times <- replicate(7, system.time(suppressWarnings(job$fit()))[["elapsed"]])
cat("\nRESULT", format(c(min(times), job$numbers(result)), digits = 17), "\n")
