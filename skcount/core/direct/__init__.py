"""Direct forecasts: each step ahead is predicted from the origin, with no path in between.

| module | job |
|---|---|
| `cases` | which (site, origin, step) to learn from, and their folds |
| `reader`, `history`, `features`, `covariates` | what a panel says at an origin |
| `lessons`, `effects` | the cases with their counts, and what covariates do to them |
| `local_time` | the same panel by the local clock |
| `members` | the protocol of a model of the mean; `linear` and `recursive` follow it |
| `weights`, `consensus` | how the members are averaged, by step and size |
| `spread` | the law around that average |
| `breaks` | one more law, for a site that has just left its level |
| `dependence` | joint paths |
| `training`, `process` | all of these fitted in turn, and the result |
"""
