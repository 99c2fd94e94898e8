/* A reply is a value, a value and its gradient, or NaN and a message. Its key is a hash of the
 * model, x and xi, whose last bit is flipped if a gradient was asked for. */
#include "server/remote/former.h"

#include "core/base/error.h"

#include <math.h>
#include <string.h>

digest former_identity(const remote_config *config)
{
    const char *const texts[] = {config->pool, config->model, config->output, config->config};
    const unsigned char flags[] = {(unsigned char)config->protocol, config->deterministic};
    digest identity = digest_extend((digest){0}, flags, sizeof flags);
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        identity = digest_extend_text(identity, texts[i]);
    }
    return identity;
}

static void read_traits(void *context, size_t index, const void *bytes, size_t size)
{
    (void)index;
    simulator_traits *traits = context;
    struct {
        double has_gradients, gradient_cost;
        char output[MAX_LABEL + 1];
    } record;
    if (size == sizeof record) {
        memcpy(&record, bytes, sizeof record);
        *traits = (simulator_traits){.settled = true,
                                     .has_gradients = record.has_gradients != 0,
                                     .gradient_cost = record.gradient_cost};
        memcpy(traits->output, record.output, MAX_LABEL);
    }
}

tailopt_status former_traits(const remote_host *host, digest identity, simulator_traits *traits,
                             tailopt_error *error)
{
    const digest key = digest_extend_text(identity, "traits");
    return host->find_paid(host->context, key.bytes, 1, read_traits, traits, error);
}

/* Keeps the longer of the two replies, and no failure: that is asked for again. */
static void keep_reply(void *context, size_t index, const void *bytes, size_t size)
{
    (void)index;
    buffer *reply = context;
    double value = NAN;
    if (size >= sizeof value) {
        memcpy(&value, bytes, sizeof value);
    }
    if (!isnan(value) && size > reply->size) {
        reply->size = 0;
        buffer_append(reply, bytes, size);
    }
}

static tailopt_status adopt(ledger *book, uint32_t run, const buffer *reply)
{
    const size_t n = book->terms->n;
    const provenance from = {.seconds = NAN, .uncounted = true};
    answer result = {.count = 1,
                     .stride = reply->size / sizeof(double),
                     .rows = (double *)(void *)reply->bytes,
                     .until = n};
    tailopt_status status = TAILOPT_OK;
    while (status == TAILOPT_OK && !book->runs[run].done && result.stride > 0) {
        result.wants = ledger_errand(book, run);
        if (result.wants.gradient && result.stride != 1 + n) {
            break;
        }
        status = records_enter(book, &run, &result, from);
    }
    return status;
}

tailopt_status former_adopt(ledger *book, digest identity)
{
    const remote_host *host = &book->session->host;
    const size_t n = book->terms->n, d = book->terms->inputs.size - n;
    buffer reply = {0};
    tailopt_status status = TAILOPT_OK;
    for (size_t run = 0; status == TAILOPT_OK && run < book->total; run++) {
        if (book->runs[run].done) {
            continue;
        }
        const double *inputs = ledger_inputs(book, run);
        const digest x = digest_extend(identity, inputs, n * sizeof *inputs);
        digest keys[2];
        keys[0] = keys[1] = digest_extend(x, inputs + n, d * sizeof *inputs);
        keys[1].bytes[RUN_KEY_SIZE - 1] ^= 1;
        reply.size = 0;
        status = host->find_paid(host->context, (const unsigned char *)keys, 2, keep_reply, &reply,
                                 book->error);
        if (status == TAILOPT_OK) {
            status =
                reply.failed ? FAIL_NO_MEMORY(book->error) : adopt(book, (uint32_t)run, &reply);
        }
    }
    buffer_release(&reply);
    return status;
}
