#include "clients/shell/morphing.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The kernel's standard deviation in metres, which is the size of the finest feature. */
static const double KERNEL_WIDTH = 1;

static double *kernel_weights(int nodes, int controls, double length)
{
    double *weights = calloc((size_t)nodes * controls, sizeof *weights);
    for (int node = 0; weights && node < nodes; node++) {
        double *row = weights + node * controls, sum = 0;
        for (int k = 0; k < controls; k++) {
            const double distance =
                length * ((double)node / (nodes - 1) - (double)k / (controls - 1)) / KERNEL_WIDTH;
            row[k] = exp(-distance * distance / 2);
            sum += row[k];
        }
        for (int k = 0; k < controls; k++) {
            row[k] /= sum;
        }
    }
    return weights;
}

bool morphing_create(Morphing *morphing, int along, int across, double length, double width)
{
    morphing->rows = along + 1;
    morphing->columns = across + 1;
    morphing->along = kernel_weights(morphing->rows, CONTROLS_ALONG, length);
    morphing->across = kernel_weights(morphing->columns, CONTROLS_ACROSS, width);
    return morphing->along && morphing->across;
}

void morphing_free(Morphing *morphing)
{
    free(morphing->along);
    free(morphing->across);
}

void morphing_apply(const Morphing *morphing, const double controls[CONTROLS], double *offsets)
{
    for (int i = 0; i < morphing->rows; i++) {
        double section[CONTROLS_ACROSS] = {0};
        for (int p = 0; p < CONTROLS_ALONG; p++) {
            for (int q = 0; q < CONTROLS_ACROSS; q++) {
                section[q] +=
                    morphing->along[i * CONTROLS_ALONG + p] * controls[p * CONTROLS_ACROSS + q];
            }
        }
        for (int j = 0; j < morphing->columns; j++) {
            double offset = 0;
            for (int q = 0; q < CONTROLS_ACROSS; q++) {
                offset += morphing->across[j * CONTROLS_ACROSS + q] * section[q];
            }
            offsets[i * morphing->columns + j] = offset;
        }
    }
}

void morphing_pull_back(const Morphing *morphing, const double *offsets, double controls[CONTROLS])
{
    memset(controls, 0, CONTROLS * sizeof *controls);
    for (int i = 0; i < morphing->rows; i++) {
        double section[CONTROLS_ACROSS] = {0};
        for (int j = 0; j < morphing->columns; j++) {
            for (int q = 0; q < CONTROLS_ACROSS; q++) {
                section[q] +=
                    morphing->across[j * CONTROLS_ACROSS + q] * offsets[i * morphing->columns + j];
            }
        }
        for (int p = 0; p < CONTROLS_ALONG; p++) {
            for (int q = 0; q < CONTROLS_ACROSS; q++) {
                controls[p * CONTROLS_ACROSS + q] +=
                    morphing->along[i * CONTROLS_ALONG + p] * section[q];
            }
        }
    }
}
