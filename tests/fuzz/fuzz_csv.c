/* The readers of files, the stored form, the selection, the join and the pairing. An input may
 * start with options, each on a line of its own as ?name=value. Checksums would stop nearly every
 * mutation of an archive, so an input that starts with @ lists the parts of a workbook instead,
 * between zero bytes, and is zipped here. */
#include <math.h>
#include <zip.h>

#include "server/datasets/doubts.h"
#include "server/datasets/files/files.h"
#include "server/datasets/joining.h"
#include "server/datasets/pairing.h"
#include "tests/fuzz/fuzz.h"

enum { MEMORY_BYTES = 1 << 20 };

/* Returns the bytes that the options take up. */
static size_t take_options(char *text, csv_options *options)
{
    char *line = text;
    for (char *end; *line == '?' && (end = strchr(line, '\n')); line = end + 1) {
        *end = '\0';
        char *value = line + 1;
        const char *name = strsep(&value, "=");
        tailopt_error error;
        REQUIRE(csv_set_option(options, name, value, &error) == TAILOPT_OK ||
                fits_in_json(error.detail));
    }
    return (size_t)(line - text);
}

static void zip_parts(const char *text, size_t size, buffer *file)
{
    static const char *const NAMES[] = {"xl/s.xml", "xl/t.xml", "xl/styles.xml", "xl/workbook.xml",
                                        "xl/_rels/workbook.xml.rels"};
    zip_source_t *whole = zip_source_buffer_create(NULL, 0, 0, NULL);
    zip_t *archive = zip_open_from_source(whole, ZIP_TRUNCATE, NULL);
    REQUIRE(archive);
    zip_source_keep(whole);
    for (size_t k = 0, at = 0; k < sizeof NAMES / sizeof *NAMES && at <= size; k++) {
        const size_t length = strnlen(text + at, size - at);
        REQUIRE(zip_file_add(archive, NAMES[k], zip_source_buffer(archive, text + at, length, 0),
                             0) >= 0);
        zip_set_file_compression(archive, k, ZIP_CM_STORE, 0);
        at += length + 1;
    }
    REQUIRE(zip_close(archive) == 0 && zip_source_open(whole) == 0);
    char piece[4096];
    for (zip_int64_t count; (count = zip_source_read(whole, piece, sizeof piece)) > 0;) {
        buffer_append(file, piece, (size_t)count);
    }
    zip_source_close(whole);
    zip_source_free(whole);
}

static bool allows(void *taken, size_t bytes)
{
    return (*(size_t *)taken += bytes) < MEMORY_BYTES;
}

static void check_doubts_and_pairs(const dataset *table, const scenario_request *request,
                                   const scenario_set *set, arena *memory)
{
    buffer doubts = {0};
    scenarios_doubt(table, request, set, true, &doubts);
    REQUIRE(fits_in_json(doubts.bytes));
    buffer_release(&doubts);
    scenario_set paired;
    REQUIRE(scenarios_pair(set, set, true, memory, &paired, NULL) == TAILOPT_OK &&
            paired.rows == set->rows);
}

static void check_join(const dataset *table)
{
    dataset joined;
    if (datasets_join((join_member[]){{"a", "a", *table}, {"b", "b", *table}}, 2, &joined, NULL) ==
        TAILOPT_OK) {
        REQUIRE(joined.rows == table->rows && joined.columns == 2 * table->columns);
    }
    dataset_release(&joined);
}

static void check_selection(const dataset *table, size_t choice)
{
    const column_choice weights = {.label = table->labels[0]};
    const scenario_request request = {.weights_column = choice & 1 ? &weights : NULL,
                                      .drop_rows = choice & 2,
                                      .last = choice & 4 ? 2 : 0,
                                      .transform = (scenario_transform)(choice % 3)};
    arena memory = {0};
    scenario_set set;
    tailopt_error error;
    if (scenarios_select(table, &request, &memory, &set, &error) == TAILOPT_OK) {
        REQUIRE(set.rows > 0 && set.columns > 0);
        for (size_t k = 0; k < set.rows * set.columns; k++) {
            REQUIRE(isfinite(set.values[k]));
        }
        check_doubts_and_pairs(table, &request, &set, &memory);
    } else {
        REQUIRE(fits_in_json(error.detail));
    }
    arena_release(&memory);
}

static void check_table(const dataset *table, const json_t *description, size_t choice)
{
    REQUIRE(table->rows > 0 && table->columns > 0);
    REQUIRE(json_array_size(json_object_get(description, "columns")) == table->columns);
    REQUIRE(dataset_check_labels(table, "", NULL) == TAILOPT_OK);
    buffer blob = {0};
    dataset copy;
    REQUIRE(dataset_pack(table, &blob) == TAILOPT_OK);
    REQUIRE(dataset_unpack(blob.bytes, blob.size, &copy, NULL) == TAILOPT_OK);
    REQUIRE(memcmp((const void *)copy.values, (const void *)table->values,
                   table->rows * table->columns * sizeof(double)) == 0);
    check_selection(&copy, choice);
    check_join(&copy);
    dataset_release(&copy);
    buffer_release(&blob);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    REQUIRE(text);
    size_t taken = 0;
    csv_options options = {.meter = &(arena_meter){allows, &taken}};
    const size_t start = take_options(text, &options);
    buffer bytes = {0};
    if (start < size && data[start] == '@') {
        zip_parts((const char *)data + start + 1, size - start - 1, &bytes);
    } else {
        buffer_append(&bytes, data + start, size - start);
    }
    table_file file;
    dataset table = {0};
    json_t *description = NULL;
    tailopt_error error;
    tailopt_status status = file_unpack(bytes.bytes, bytes.size, &options, &file, &error);
    if (status == TAILOPT_OK) {
        status = file_read(&file, &options, &table, &description, &error);
    }
    table_file_release(&file);
    buffer_release(&bytes);
    if (status == TAILOPT_OK) {
        check_table(&table, description, size);
    } else {
        REQUIRE((status == TAILOPT_INVALID || taken >= MEMORY_BYTES) && fits_in_json(error.detail));
    }
    json_decref(description);
    dataset_release(&table);
    free(text);
    return 0;
}
