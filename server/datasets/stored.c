/*
 * The stored form, with every number little-endian:
 *
 *   "TDS2"; the members of `head`, 32 bits each
 *   the form of each column, as narrow.h has it
 *   the values in those forms, row after row
 *   the dates, as 64-bit floats, if there are any
 *   the row of the file for each row, 32 bits each, if they are known
 *   the labels and then the quantity, which may be empty, each ended by a zero byte
 *   the cautions
 *
 * "TDS1" has only the first three members of the head, no forms but 64-bit floats, no quantity, and
 * always the rows of the file.
 */
#include "server/datasets/dataset.h"

#include <endian.h>
#include <string.h>

#include "core/base/error.h"
#include "server/datasets/narrow.h"

typedef struct {
    uint32_t rows, columns, label_bytes, dated, has_file_rows, caution_bytes;
} head;

enum { MAGIC_BYTES = 4, HEAD_SIZES = sizeof(head) / sizeof(uint32_t), FIRST_HEAD_SIZES = 3 };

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

/* With the values, but without their forms. */
static size_t bytes_after(const head *sizes, size_t row_bytes)
{
    row_bytes +=
        (sizes->dated ? sizeof(double) : 0) + (sizes->has_file_rows ? sizeof(uint32_t) : 0);
    return sizes->rows * row_bytes + sizes->label_bytes + sizes->caution_bytes;
}

tailopt_status dataset_pack(const dataset *table, buffer *blob)
{
    column_form forms[DATASET_MAX_COLUMNS];
    if (!narrow_choose(table, forms)) {
        return TAILOPT_NO_MEMORY;
    }
    const size_t form_bytes = table->columns * sizeof *forms;
    const char *cautions = table->cautions ? table->cautions : "";
    const char *quantity = table->quantity ? table->quantity : "";
    head sizes = {table->rows,  table->columns,           strlen(quantity) + 1,
                  table->dated, table->file_rows != NULL, strlen(cautions)};
    for (size_t j = 0; j < table->columns; j++) {
        sizes.label_bytes += strlen(table->labels[j]) + 1;
    }
    const size_t size = MAGIC_BYTES + sizeof sizes + form_bytes +
                        bytes_after(&sizes, narrow_row_bytes(forms, table->columns));
    blob->size = 0;
    if (!buffer_reserve(blob, size + sizeof(double))) {
        return TAILOPT_NO_MEMORY;
    }
    blob->size = size;
    char *at = blob->bytes;
    at = mempcpy(at, "TDS2", MAGIC_BYTES);
    at += copy_numbers(at, &sizes, HEAD_SIZES, sizeof(uint32_t));
    at = narrow_write(table, forms, mempcpy(at, forms, form_bytes));
    at += table->dated ? copy_numbers(at, table->dates, table->rows, sizeof(double)) : 0;
    at += table->file_rows ? copy_numbers(at, table->file_rows, table->rows, sizeof(uint32_t)) : 0;
    for (size_t j = 0; j < table->columns; j++) {
        at = stpcpy(at, table->labels[j]) + 1;
    }
    memcpy(stpcpy(at, quantity) + 1, cautions, sizes.caution_bytes + 1);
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

/* Returns where the values start, or NULL if the blob does not fit its head. *forms may be NULL. */
static const char *read_head(const char *blob, size_t size, head *sizes, const column_form **forms)
{
    const bool is_first = size >= MAGIC_BYTES && memcmp(blob, "TDS1", MAGIC_BYTES) == 0;
    const size_t count = is_first ? FIRST_HEAD_SIZES : HEAD_SIZES;
    const size_t bytes = MAGIC_BYTES + count * sizeof(uint32_t);
    if (size < bytes || (!is_first && memcmp(blob, "TDS2", MAGIC_BYTES) != 0)) {
        return NULL;
    }
    *sizes = (head){.has_file_rows = true};
    copy_numbers(sizes, blob + MAGIC_BYTES, count, sizeof(uint32_t));
    const bool sound = sizes->rows > 0 && sizes->rows <= DATASET_MAX_ROWS && sizes->columns > 0 &&
                       sizes->columns <= DATASET_MAX_COLUMNS && sizes->dated <= DATES_NUMBERS;
    const size_t start = bytes + (is_first ? 0 : sizes->columns * sizeof **forms);
    if (!sound || size < start) {
        return NULL;
    }
    *forms = is_first ? NULL : (const column_form *)(blob + bytes);
    const size_t row_bytes =
        is_first ? sizes->columns * sizeof(double) : narrow_row_bytes(*forms, sizes->columns);
    return row_bytes > 0 && size == start + bytes_after(sizes, row_bytes) ? blob + start : NULL;
}

size_t dataset_unpacked_size(const void *blob, size_t size)
{
    head sizes;
    const column_form *forms;
    return blob && read_head(blob, size, &sizes, &forms)
               ? bytes_after(&sizes, sizes.columns * sizeof(double))
               : size;
}

static const void *take_numbers(const char **at, arena *memory, size_t count, size_t width)
{
    void *numbers = arena_alloc(memory, count, width);
    *at += numbers ? copy_numbers(numbers, *at, count, width) : 0;
    return numbers;
}

static const double *take_values(const char **at, arena *memory, const head *sizes,
                                 const column_form *forms)
{
    double *values = arena_doubles(memory, (size_t)sizes->rows * sizes->columns);
    if (values) {
        narrow_read(*at, forms, sizes->rows, sizes->columns, values);
    }
    *at += sizes->rows * narrow_row_bytes(forms, sizes->columns);
    return values;
}

static tailopt_status unpack(const char *blob, size_t size, dataset *table)
{
    head sizes;
    const column_form *forms;
    const char *at = read_head(blob, size, &sizes, &forms);
    if (!at) {
        return TAILOPT_INVALID;
    }
    arena *memory = &table->memory;
    const size_t rows = table->rows = sizes.rows, columns = table->columns = sizes.columns;
    const size_t text_bytes = (size_t)sizes.label_bytes + sizes.caution_bytes;
    table->dated = sizes.dated;
    table->values = forms ? take_values(&at, memory, &sizes, forms)
                          : take_numbers(&at, memory, rows * columns, sizeof(double));
    table->dates = sizes.dated ? take_numbers(&at, memory, rows, sizeof(double)) : NULL;
    table->file_rows =
        sizes.has_file_rows ? take_numbers(&at, memory, rows, sizeof(uint32_t)) : NULL;
    const char **labels = arena_alloc(memory, columns + 1, sizeof *labels);
    char *text = arena_alloc(memory, text_bytes + 1, 1);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    memcpy(text, at, text_bytes);
    table->labels = labels;
    table->cautions = text + sizes.label_bytes;
    const bool whole = split_labels(text, sizes.label_bytes, labels, columns + (forms != NULL));
    table->quantity = labels[columns];
    return whole ? TAILOPT_OK : TAILOPT_INVALID;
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
