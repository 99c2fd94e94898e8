/*
 * The stored form, with every number little-endian:
 *
 *   "TDS1"; rows, columns and the bytes of the labels, 32 bits each
 *   the values, as 64-bit floats, row after row
 *   the row of the file for each row, 32 bits each
 *   the labels, each ended by a zero byte
 */
#include "server/datasets/dataset.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"

static const unsigned char MAGIC[] = {'T', 'D', 'S', '1'};
enum { SIZES = 3, HEAD_BYTES = sizeof MAGIC + SIZES * sizeof(uint32_t) };

void dataset_release(dataset *table)
{
    arena_release(&table->memory);
    *table = (dataset){0};
}

/* Copies numbers between the machine's byte order and the stored one; returns their bytes. */
static size_t copy_numbers(void *to, const void *from, size_t count, size_t width)
{
    if (BYTE_ORDER == LITTLE_ENDIAN) {
        memcpy(to, from, count * width);
    } else {
        for (size_t k = 0; k < count * width; k++) {
            ((unsigned char *)to)[k] = ((const unsigned char *)from)[k ^ (width - 1)];
        }
    }
    return count * width;
}

static size_t packed_size(size_t rows, size_t columns, size_t label_bytes)
{
    return HEAD_BYTES + rows * (columns * sizeof(double) + sizeof(uint32_t)) + label_bytes;
}

tailopt_status dataset_pack(const dataset *table, void **blob, size_t *size)
{
    size_t label_bytes = 0;
    for (size_t j = 0; j < table->columns; j++) {
        label_bytes += strlen(table->labels[j]) + 1;
    }
    *size = packed_size(table->rows, table->columns, label_bytes);
    char *at = *blob = malloc(*size);
    if (!at) {
        return TAILOPT_NO_MEMORY;
    }
    const uint32_t sizes[SIZES] = {table->rows, table->columns, label_bytes};
    at = mempcpy(at, MAGIC, sizeof MAGIC);
    at += copy_numbers(at, sizes, SIZES, sizeof *sizes);
    at += copy_numbers(at, table->values, table->rows * table->columns, sizeof(double));
    at += copy_numbers(at, table->file_rows, table->rows, sizeof(uint32_t));
    for (size_t j = 0; j < table->columns; j++) {
        at = stpcpy(at, table->labels[j]) + 1;
    }
    return TAILOPT_OK;
}

static bool split_labels(const char *text, size_t size, const char **labels, size_t count)
{
    const char *end = text + size;
    for (size_t j = 0; j < count; j++) {
        const char *zero = memchr(text, 0, (size_t)(end - text));
        if (!zero) {
            return false;
        }
        labels[j] = text;
        text = zero + 1;
    }
    return text == end;
}

static tailopt_status unpack(const char *at, size_t size, dataset *table)
{
    if (size < HEAD_BYTES || memcmp(at, MAGIC, sizeof MAGIC) != 0) {
        return TAILOPT_INVALID;
    }
    uint32_t sizes[SIZES];
    copy_numbers(sizes, at + sizeof MAGIC, SIZES, sizeof *sizes);
    at += HEAD_BYTES;
    const size_t rows = sizes[0], columns = sizes[1], label_bytes = sizes[2];
    if (rows == 0 || rows > DATASET_MAX_ROWS || columns == 0 || columns > DATASET_MAX_COLUMNS ||
        size != packed_size(rows, columns, label_bytes)) {
        return TAILOPT_INVALID;
    }
    double *values = arena_doubles(&table->memory, rows * columns);
    uint32_t *file_rows = arena_alloc(&table->memory, rows, sizeof *file_rows);
    const char **labels = arena_alloc(&table->memory, columns, sizeof *labels);
    char *label_text = arena_alloc(&table->memory, label_bytes, 1);
    if (table->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    at += copy_numbers(values, at, rows * columns, sizeof *values);
    at += copy_numbers(file_rows, at, rows, sizeof *file_rows);
    memcpy(label_text, at, label_bytes);
    *table = (dataset){rows, columns, labels, values, file_rows, table->memory};
    return split_labels(label_text, label_bytes, labels, columns) ? TAILOPT_OK : TAILOPT_INVALID;
}

tailopt_status dataset_unpack(const void *blob, size_t size, dataset *table, tailopt_error *error)
{
    *table = (dataset){0};
    const tailopt_status status = unpack(blob, size, table);
    if (status == TAILOPT_OK) {
        return status;
    }
    dataset_release(table);
    return status == TAILOPT_NO_MEMORY
               ? FAIL_NO_MEMORY(error)
               : FAIL(error, status, "dataset", "the stored dataset is damaged; upload it again");
}
