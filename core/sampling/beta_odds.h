/*
 * The beta distribution in log odds, y = log(x / (1 - x)), which keeps the digits of both ends.
 * Rmath's own inverse prints warnings in far tails, as do its log probabilities once they
 * underflow, so only its plain distribution function is used.
 */
#ifndef TAILOPT_SAMPLING_BETA_ODDS_H
#define TAILOPT_SAMPLING_BETA_ODDS_H

/* The y with log P(Y <= y) = log_p. Exchanging a and b negates Y. */
double beta_odds_quantile(double a, double b, double log_p);

#endif
