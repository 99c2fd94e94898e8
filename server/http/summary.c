#include "server/http/summary.h"

#include "formats/phrase.h"
#include "server/http/confidence.h"

#include <math.h>
#include <string.h>

enum { MOST_NAMED = 4 };

/* A variable: a scalar block, or the entry of one that has this label or else this index. */
typedef struct {
    const char *block, *label;
    bool is_scalar;
    size_t index;
    double value, rank;
} variable;

/* The variables of the highest rank so far, and one place to spare. Ties keep their order. */
typedef struct {
    variable named[MOST_NAMED + 1];
    size_t seen;
} shortlist;

static void consider(shortlist *list, variable next)
{
    size_t place = list->seen < MOST_NAMED ? list->seen : MOST_NAMED;
    for (; place > 0 && list->named[place - 1].rank < next.rank; place--) {
        list->named[place] = list->named[place - 1];
    }
    list->named[place] = next;
    list->seen++;
}

/* Blocks may differ in their units, so only a long one that stands alone is ranked by size. */
static void consider_block(shortlist *list, const char *name, json_t *block, bool is_alone)
{
    const size_t entries = json_array_size(block) + json_object_size(block);
    void *labelled = json_object_iter(block);
    for (size_t i = 0; i < (entries ? entries : 1); i++) {
        const json_t *entry = labelled  ? json_object_iter_value(labelled)
                              : entries ? json_array_get(block, i)
                                        : block;
        const double value = json_is_number(entry) ? json_number_value(entry) : NAN;
        consider(list, (variable){.block = name,
                                  .label = json_object_iter_key(labelled),
                                  .is_scalar = entries == 0,
                                  .index = i,
                                  .value = value,
                                  .rank = is_alone && entries > MOST_NAMED ? fabs(value) : 0});
        labelled = json_object_iter_next(block, labelled);
    }
}

static void write_design(buffer *out, json_t *blocks)
{
    shortlist list = {0};
    for (void *at = json_object_iter(blocks); at; at = json_object_iter_next(blocks, at)) {
        consider_block(&list, json_object_iter_key(at), json_object_iter_value(at),
                       json_object_size(blocks) == 1);
    }
    for (size_t i = 0; i < list.seen && i < MOST_NAMED; i++) {
        const variable *named = &list.named[i];
        buffer_format(out, "%s%s", i ? ", " : "", named->block);
        if (named->label) {
            buffer_format(out, "[%s]", named->label);
        } else if (!named->is_scalar) {
            buffer_format(out, "[%zu]", named->index);
        }
        buffer_format(out, " = %s", phrase_brief(named->value).text);
    }
    if (list.seen > MOST_NAMED) {
        buffer_format(out, " and %zu more", list.seen - MOST_NAMED);
    }
}

static void write_decision(buffer *out, job_state state, const json_t *result)
{
    const json_t *check = json_object_get(result, "gradient_check");
    const char *reason = json_string_value(json_object_get(result, "stop_reason"));
    if (check) {
        buffer_format(out, "the gradient check %s",
                      json_is_true(json_object_get(check, "passed")) ? "passed" : "failed");
        return;
    }
    write_design(out, json_object_get(result, "variables"));
    buffer_text(out, state != JOB_SUCCEEDED                       ? " (unfinished)"
                     : reason && strcmp(reason, "completed") == 0 ? " (as given)"
                                                                  : "");
}

json_t *summary_json(const job_record *job)
{
    if (!job->result) {
        return json_null();
    }
    json_t *result = json_loads(job->result, JSON_DECODE_INT_AS_REAL, NULL);
    json_t *risk = job->risk ? json_loads(job->risk, JSON_DECODE_INT_AS_REAL, NULL) : NULL;
    buffer decision = {0}, confidence = {0};
    write_decision(&decision, job->state, result);
    write_confidence(&confidence, job, result, risk);
    json_t *summary = NULL;
    if (result && (risk || !job->risk) && !decision.failed && !confidence.failed) {
        summary =
            json_pack("{s:s,s:s}", "decision", decision.bytes, "confidence", confidence.bytes);
    }
    buffer_release(&decision);
    buffer_release(&confidence);
    json_decref(result);
    json_decref(risk);
    return summary;
}
