/* Numbers, text, vectors and matrices. */
#include <float.h>
#include <inttypes.h>
#include <math.h>

#include "server/spec/reader.h"

const number_range ANY_NUMBER = {-DBL_MAX, DBL_MAX, "a number"};
const number_range POSITIVE = {DBL_TRUE_MIN, DBL_MAX, "a number above 0"};
const number_range NOT_NEGATIVE = {0, DBL_MAX, "a number of at least 0"};
const number_range BOUND = {-DBL_MAX, DBL_MAX, "a number, or null for no bound"};

/* Faults a value that is there but does not fit. */
static bool admit(node at, bool fits, const char *wording)
{
    if (at.value && !fits) {
        node_refuse(at, wording);
    }
    return fits;
}

bool read_object(node at)
{
    return admit(at, json_is_object(at.value), "an object");
}

bool read_array(node at, size_t least, size_t most)
{
    const size_t size = json_array_size(at.value);
    phrase wording;
    snprintf(wording.text, sizeof wording.text, "an array of %zu to %zu entries", least, most);
    return admit(at, json_is_array(at.value) && size >= least && size <= most, wording.text);
}

bool read_flag(node at, bool *flag)
{
    if (!admit(at, json_is_boolean(at.value), "true or false")) {
        return false;
    }
    *flag = json_is_true(at.value);
    return true;
}

bool read_text(node at, size_t longest, const char **text)
{
    const size_t length = json_string_length(at.value);
    if (length > 0 && length <= longest) {
        *text = json_string_value(at.value);
        return true;
    }
    phrase wording;
    snprintf(wording.text, sizeof wording.text, "a string of 1 to %zu bytes", longest);
    return admit(at, false, wording.text);
}

static bool is_within(const json_t *value, const number_range *range)
{
    const double number = json_number_value(value);
    return json_is_number(value) && number >= range->least && number <= range->most;
}

bool read_number(node at, const number_range *range, double *number)
{
    if (is_within(at.value, range)) {
        *number = json_number_value(at.value);
        return true;
    }
    phrase wording;
    snprintf(wording.text, sizeof wording.text, "%s%s", range->wording,
             json_is_string(at.value) ? ", without quotation marks" : "");
    return admit(at, false, wording.text);
}

bool read_count(node at, uint64_t least, uint64_t most, uint64_t *count)
{
    const double number = json_number_value(at.value);
    const bool is_integer = json_is_integer(at.value);
    if (number >= 0 &&
        (is_integer || (json_is_real(at.value) && number < 0x1p63 && number == floor(number)))) {
        const uint64_t whole =
            is_integer ? (uint64_t)json_integer_value(at.value) : (uint64_t)number;
        if (whole >= least && whole <= most) {
            *count = whole;
            return true;
        }
    }
    phrase wording;
    snprintf(wording.text, sizeof wording.text, "a whole number from %" PRIu64 " to %" PRIu64,
             least, most);
    return admit(at, false, wording.text);
}

/* Stops at the first bad entry, since its neighbours tend to share its fault. */
static bool read_entries(const node *array, const number_range *range, double *values)
{
    for (size_t i = 0; i < json_array_size(array->value); i++) {
        const node entry = node_item(array, i);
        if (!(range == &BOUND && json_is_null(entry.value)) &&
            !read_number(entry, range, &values[i])) {
            return false;
        }
    }
    return true;
}

bool read_vector(node at, size_t size, const char *counted, const number_range *range,
                 double *values)
{
    if (!json_is_array(at.value)) {
        double number;
        if (!read_number(at, range, &number)) {
            return false;
        }
        for (size_t i = 0; i < size; i++) {
            values[i] = number;
        }
        return true;
    }
    if (json_array_size(at.value) != size) {
        node_fault(at, "%s is %s, but %s is %zu; give that many numbers, or one number for all",
                   node_name(at).text, node_shown(at).text, counted, size);
        return false;
    }
    return read_entries(&at, range, values);
}

static bool check_rectangle(const node *at, size_t columns)
{
    for (size_t i = 0; i < json_array_size(at->value); i++) {
        const node row = node_item(at, i);
        if (json_array_size(row.value) != columns) {
            phrase wording;
            snprintf(wording.text, sizeof wording.text,
                     "an array of %zu numbers, as the first row is", columns);
            return admit(row, false, wording.text);
        }
    }
    return true;
}

bool read_matrix(node at, bool gaps, matrix *table)
{
    const size_t rows = json_array_size(at.value);
    const size_t columns = json_array_size(json_array_get(at.value, 0));
    if (!admit(at, columns > 0, "a matrix: an array of rows, each an array of numbers") ||
        !check_rectangle(&at, columns)) {
        return false;
    }
    double *values = arena_doubles(&at.reader->memory, rows * columns);
    if (!values) {
        return false;
    }
    for (size_t i = 0; i < rows * columns; i++) {
        values[i] = NAN;
    }
    for (size_t i = 0; i < rows; i++) {
        const node row = node_item(&at, i);
        for (size_t j = 0; j < columns; j++) {
            const node entry = node_item(&row, j);
            if (!(gaps && json_is_null(entry.value)) &&
                !read_number(entry, &ANY_NUMBER, &values[i * columns + j])) {
                return false;
            }
        }
    }
    *table = (matrix){rows, columns, values};
    return true;
}
