/*
 * How the local model takes a quantile or a probability. Its value is the sample's, and its slopes
 * are those of the points near the edge. A quantile borrows the curvature of a likeness. Neither is
 * convex, so a run goes through phases: see phases.h.
 */
#ifndef TAILOPT_GRADIENT_CHANCE_MODEL_H
#define TAILOPT_GRADIENT_CHANCE_MODEL_H

#include "core/solvers/gradient/term_model.h"

/* For a model that has its losses and their spread: settles its risk, value, smoothing, tail,
 * spread, unit and likeness. */
tailopt_status chance_model_settle(const solver_run *run, const descent_state *state, size_t t,
                                   arena *memory, term_model *model);

/* Where runs are costly: corrects the value of a finished model by a control variate, if that
 * lessens its standard error. */
tailopt_status chance_model_sharpen(const solver_run *run, size_t t, const sample_design *design,
                                    term_model *model);

/* A limit's value and error move by their own noise at every step, and steps would only chase its
 * margin. So a finished model keeps those of the last base while they are as good. */
void chance_model_steady(const descent_state *state, size_t t, term_model *model);

/* How far a finished model's quantile is from the end of an atom of the loss, or of what is all but
 * one, where it has a kink. NaN if none is near. */
tailopt_status chance_model_corner(const term_model *model, double *distance);

/* Adds the priced terms among models[terms] to their hosts, in every variant. */
void chance_models_price(const tailopt_problem *problem, term_model *models);

#endif
