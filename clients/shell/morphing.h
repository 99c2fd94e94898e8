/* Vertex morphing on a rectangle: a node's offset is the mean of the control field under a Gaussian
 * kernel. The field has a grid of its own, so a design is the same surface on every mesh. */
#ifndef TAILOPT_SHELL_MORPHING_H
#define TAILOPT_SHELL_MORPHING_H

#include <stdbool.h>

enum { CONTROLS_ALONG = 17, CONTROLS_ACROSS = 13, CONTROLS = CONTROLS_ALONG * CONTROLS_ACROSS };

/* The kernel is a product, so each direction has its weights, a row for each line of nodes. */
typedef struct {
    int rows, columns; /* of nodes */
    double *along;     /* [rows * CONTROLS_ALONG] */
    double *across;    /* [columns * CONTROLS_ACROSS] */
} Morphing;

/* For a grid of `along` by `across` cells. False without memory. */
bool morphing_create(Morphing *morphing, int along, int across, double length, double width);
void morphing_free(Morphing *morphing);
/* offsets has an entry per node. */
void morphing_apply(const Morphing *morphing, const double controls[CONTROLS], double *offsets);
/* The transpose, which takes a gradient in the offsets to one in the controls. */
void morphing_pull_back(const Morphing *morphing, const double *offsets, double controls[CONTROLS]);

#endif
