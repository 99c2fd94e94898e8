/* The reader of replies to /v1/runs, on replies in every order and on damaged ones. */
#include "server/remote/simulator.h"
#include "server/remote/terms.h"
#include "tests/unit/solving.h"

/* The inputs are u[2] and v, which vary, around the random w. The outputs are y[2] and σ, of which
 * y[1] and σ are used. So a row is y, σ, and the gradients of y[1] and σ in u and v. */
enum { STRIDE = 3 + 2 * 3, TRIALS = 20000 };
static const double ROW[STRIDE] = {1, 2, 3, 4, 5, 6, 7, 8, 9};

typedef struct {
    remote_client *client;
    remote_session *session;
    tailopt_problem *problem;
    remote_simulator *source;
} fixture;

static int set_up(void **state)
{
    static const remote_output outputs[] = {{"y", 2}, {"σ", 1}};
    static fixture test;
    simulator_input inputs[] = {{.name = "u", .size = 2, .source = INPUT_FROM_X},
                                {.name = "w", .size = 1, .source = INPUT_FROM_XI},
                                {.name = "v", .size = 1, .source = INPUT_FROM_X, .offset = 2}};
    remote_config config = remote_default_config();
    config.name = config.pool = "test";
    config.inputs = inputs;
    config.input_count = 3;
    config.outputs = outputs;
    config.output_count = 2;
    simulator *base = NULL;
    assert_ok(remote_client_create(NULL, 0, &test.client, NULL));
    test.session = remote_session_create(test.client, NULL);
    test.problem = normal_problem(3, -1, 1, 0, 1);
    assert_ok(remote_simulator_create(test.session, &config, &base, NULL));
    assert_ok(problem_add_simulator(test.problem, base, NULL));
    test.source = (remote_simulator *)base;
    *state = &test;
    return !(simulator_note_use(base, 2) && simulator_note_use(base, 1) &&
             terms_complete(&test.source->terms, base));
}

static int tear_down(void **state)
{
    const fixture *test = *state;
    tailopt_problem_free(test->problem);
    remote_session_free(test->session);
    remote_client_free(test->client);
    return 0;
}

/* Whether the reply is usable and its one run is good. */
static bool read_row(const fixture *test, const char *text, size_t size, double *row)
{
    const buffer reply = {.bytes = strndup(text, size), .size = size};
    char *message = NULL, why[REMOTE_MESSAGE_SIZE];
    answer result = {.wants.gradient = true, .count = 1, .stride = STRIDE, .messages = &message};
    result.rows = row;
    bool good = protocol_runs.read(&test->source->terms, NULL, &reply, &result, why) && !message;
    for (size_t j = 0; good && j < STRIDE; j++) {
        good = !isnan(row[j]);
    }
    free(message);
    free(reply.bytes);
    return good;
}

/* Writes an object of the members and one that means nothing, in a random order. */
static void put_shuffled(buffer *out, const char *key, const char *first, const char *second,
                         unsigned *seed)
{
    const char *members[] = {first, second, "\"log\" : [{\"y\": \"}\"}]"};
    const size_t start = (size_t)rand_r(seed) % 3, stride = 1 + (size_t)rand_r(seed) % 2;
    buffer_format(out, "%s{%s,\n%s, %s}", key, members[start], members[(start + stride) % 3],
                  members[(start + 2 * stride) % 3]);
}

static buffer random_reply(unsigned *seed)
{
    const bool nested = rand_r(seed) % 2;
    buffer parts[5] = {0}, reply = {0};
    put_shuffled(&parts[0], "\"outputs\":", "\"y\":[1,2.0]",
                 nested ? "\"σ\":[3]" : "\"\\u03c3\":3e0", seed);
    put_shuffled(&parts[1], "\"y\":", nested ? "\"u\":[[0,0],[4,5]]" : "\"u\":[0,0,4,5]",
                 nested ? "\"v\":[[0],[6]]" : "\"v\":[0,6],\"w\":null", seed);
    put_shuffled(&parts[2], "\"\\u03C3\":", nested ? "\"u\":[[7,8]]" : "\"u\":[7,8]", "\"v\":9",
                 seed);
    put_shuffled(&parts[3], "\"gradients\":", parts[1].bytes, parts[2].bytes, seed);
    put_shuffled(&parts[4], "", parts[0].bytes, parts[3].bytes, seed);
    buffer_format(&reply, "{\"runs\": [%s]}", parts[4].bytes);
    for (size_t k = 0; k < 5; k++) {
        buffer_release(&parts[k]);
    }
    return reply;
}

static void every_layout_gives_the_same_row_and_no_part_of_one_does(void **state)
{
    unsigned seed = 1;
    for (int trial = 0; trial < TRIALS; trial++) {
        buffer reply = random_reply(&seed);
        double row[STRIDE];
        assert_true(read_row(*state, reply.bytes, reply.size, row));
        assert_memory_equal(row, ROW, sizeof row);
        assert_false(read_row(*state, reply.bytes, (size_t)rand_r(&seed) % reply.size, row));
        buffer_release(&reply);
    }
}

/* No digit is changed or added, so a reply that is still taken must have its numbers in place. */
static void damage_never_moves_a_number(void **state)
{
    static const char MARKS[] = "[]{},:\"\\ xn";
    unsigned seed = 2;
    for (int trial = 0; trial < TRIALS; trial++) {
        buffer reply = random_reply(&seed);
        reply.bytes[(size_t)rand_r(&seed) % reply.size] =
            MARKS[(size_t)rand_r(&seed) % strlen(MARKS)];
        double row[STRIDE];
        if (read_row(*state, reply.bytes, reply.size, row)) {
            assert_memory_equal(row, ROW, sizeof row);
        }
        buffer_release(&reply);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_layout_gives_the_same_row_and_no_part_of_one_does),
        cmocka_unit_test(damage_never_moves_a_number),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
