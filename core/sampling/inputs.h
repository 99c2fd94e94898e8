/* The law of xi, as the files of this folder share it. */
#ifndef TAILOPT_SAMPLING_INPUTS_H
#define TAILOPT_SAMPLING_INPUTS_H

#include "core/sampling/kernels.h"
#include "core/sampling/marginal.h"
#include "core/sampling/sampling.h"
#include "core/sampling/scenarios.h"

/* Consecutive coordinates of xi, made from consecutive drivers. */
typedef struct {
    enum { INPUT_MARGINAL, INPUT_JOINT_NORMAL, INPUT_SCENARIOS } kind;
    size_t offset, size;
    size_t first_driver, drivers;
    bool correlated;
    union {
        marginal marginal;
        affine_map normal;
        scenario_table table;
    };
} input_block;

/* Replaces the listed drivers by root times the first `rank` of them. */
typedef struct {
    size_t count, rank;
    const size_t *drivers; /* [count] */
    const double *root;    /* [count * rank] */
} gaussian_copula;

struct random_inputs {
    arena memory;
    input_block *blocks;
    size_t block_count, block_capacity;
    size_t size, drivers;
    size_t outcomes;    /* if the blocks were independent; 0 if they cannot be listed */
    bool reads_normals; /* some block is made from normal drivers rather than from uniforms */
    gaussian_copula copula;
};

/* Whether the block is a simple function of its normal drivers. */
bool input_is_normal(const input_block *block);

#endif
