# Writes each kind of R object as NAME.rds or NAME.RData, beside the NAME.csv that R makes of it.
suppressMessages({
  library(bit64); library(zoo); library(xts); library(Matrix); library(phyloseq)
  library(Biostrings); library(tibble); library(data.table)
})
setwd(commandArgs(trailingOnly = TRUE)[1])
Sys.setenv(TZ = "America/Chicago")
set.seed(1)
n <- 24
counts <- matrix(rpois(3 * n, 40), n, dimnames = list(NULL, c("auk", "gannet", "æbleskarv")))
dates <- as.Date("2021-02-26") + 2 * (0:(n - 1))  # across the change to summer time
plain <- data.frame(day = 1:n, counts)
dated <- data.frame(date = dates, counts)

keep <- function(name, object, table = object, ...) {
  saveRDS(object, paste0(name, ".rds"), ...)
  write.csv(table, paste0(name, ".csv"), row.names = FALSE)
}
with_column <- function(table, name, values) { table[[name]] <- values; table }

keep("data frame", plain)
keep("version 2", plain, version = 2)
keep("ascii", dated, ascii = TRUE, compress = FALSE)
keep("xz", dated, compress = "xz")
keep("tibble", as_tibble(dated))
keep("data.table", data.table(date = as.IDate(dates), counts))
keep("filtered", plain[plain$day %% 3 != 0, ])
keep("missing", with_column(plain, "auk", c(NA, counts[-1, 1])))
keep("factor", data.frame(day = 1:n, species = gl(3, n, labels = colnames(counts)), count = c(counts)))
keep("list column", with_column(plain, "notes", as.list(1:n)), plain)
keep("matrix column", with_column(plain["day"], "n", counts))
keep("logical column", with_column(plain, "treated", 1:n > 9))
keep("years as row names", data.frame(counts, row.names = 2000L + 1:n), cbind(year = 2000 + 1:n, counts))
keep("integer64", with_column(plain, "auk", as.integer64(c(NA, counts[-1, 1])) * 100000000L))
keep("integer64 ids", with_column(plain, "community", as.integer64("9007199254740992") + 1:n %% 2))
keep("two columns of one name", setNames(plain, c("day", "auk", "auk", "gannet")))
keep("difftime", with_column(plain, "day", dates - dates[1]), with_column(plain, "day", 2 * (0:(n - 1))))

for (zone in c("Europe/Berlin", "Pacific/Auckland", "America/Los_Angeles", "UTC", "")) {
  keep(paste("POSIXct in", sub(".*/", "", if (zone == "") "no zone" else zone)),
       with_column(dated, "date", as.POSIXct(format(dates), tz = zone)))
}
for (zone in c("Europe/Berlin", "Europe/London", "Pacific/Auckland", "Asia/Kolkata")) {
  Sys.setenv(TZ = zone)
  keep(paste("POSIXct with no zone, written in", sub(".*/", "", zone)),
       with_column(dated, "date", as.POSIXct(format(dates))))
}
keep("POSIXct at noon", with_column(dated, "date", as.POSIXct(paste(dates, "12:00"), tz = "Europe/Berlin")))
keep("POSIXlt", with_column(dated, "date", strptime(format(dates), "%Y-%m-%d")))
keep("POSIXlt in a zone", with_column(dated, "date", as.POSIXlt(format(dates), tz = "Europe/Berlin")))

series <- function(name, object) keep(name, object, data.frame(time = index(object), coredata(object)))
series("zoo by date", zoo(counts, dates))
series("zoo by POSIXct", zoo(counts, as.POSIXct(format(dates), tz = "Europe/Berlin")))
series("zoo by number", zoo(counts, 3 * 1:n))
series("zoo by month", zoo(counts, as.yearmon(2019 + (1:n) / 12)))
series("zoo by quarter", zoo(counts, as.yearqtr(2010 + (1:n) / 4)))
series("xts", xts(counts, dates))
keep("ts", ts(counts, start = 1990), data.frame(time = 1989 + 1:n, counts))

by_day <- t(counts); colnames(by_day) <- 1:n; by_day[by_day < 36] <- 0
for (form in c("CsparseMatrix", "TsparseMatrix", "RsparseMatrix", "unpackedMatrix")) {
  object <- as(Matrix(by_day, sparse = TRUE), form)
  keep(class(object), object, data.frame(day = 1:n, t(by_day)))
}
keep("matrix", by_day, data.frame(day = 1:n, t(by_day)))
long <- data.frame(day = 1:n, species = rep(colnames(counts), each = n), count = c(counts))
keep("xtabs", xtabs(count ~ day + species, long), long)

ids <- paste0("S", 1:n); otus <- counts; dimnames(otus) <- list(ids, paste0("ASV", 1:3))
study <- phyloseq(
  otu_table(t(otus), taxa_are_rows = TRUE),
  sample_data(data.frame(date = as.POSIXct(format(dates), tz = "Europe/Berlin"), row.names = ids)),
  tax_table(matrix(c(rep("Bacteria", 3), "A", "B", NA), 3, dimnames = list(colnames(otus), c("Kingdom", "Genus")))),
  DNAStringSet(setNames(c("ACGT", "GGCA", "TTAG"), colnames(otus))),
  ape::rtree(3, tip.label = colnames(otus)))
keep("phyloseq with refseq", study, data.frame(date = dates, otus))

workspace <- function(name, ...) {
  objects <- list2env(list(birds = plain, ...))
  save(list = ls(objects), envir = objects, file = paste0(name, ".RData"))
  write.csv(plain, paste0(name, ".csv"), row.names = FALSE)
}
workspace("beside a function", f = function(x, y = 2) x + y)
workspace("beside compiled functions", f = compiler::cmpfun(function(x) { for (i in x) print(i) }), g = lm, h = sum, s4 = plot_bar)
workspace("beside a table", one = table(long$species), two = table(long$species, long$count > 40), three = Titanic)
workspace("beside a model", model = glm(auk ~ day, poisson, plain), smooth = loess(auk ~ day, plain))
workspace("beside a plot", picture = ggplot2::ggplot(plain, ggplot2::aes(day, auk)) + ggplot2::geom_line())
workspace("beside odds and ends", e = globalenv(), r = as.raw(1:9), z = 1i, f = y ~ x, s = as.character(1:9), q = quote(a), nothing = NULL)
workspace("beside a scale() column", other = with_column(plain, "auk", scale(plain$auk)))
keep("scale() column", with_column(plain, "temp", scale(1:n)))
