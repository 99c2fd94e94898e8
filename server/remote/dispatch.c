/* Who gets which pairs, and how many at a time. None of it can change a result. */
#include "server/remote/model.h"

#include <math.h>
#include <stdlib.h>

/* The longest that a request should take. It bounds what a crash loses, and another job's wait. */
static const double REQUEST_SECONDS = 0.5, SHARED_REQUEST_SECONDS = 0.05;
/* A request is overdue after this many times what an idle worker would need, but never sooner than
 * the floor, since a stalled machine is more likely than a lost request. */
static const double OVERDUE_FACTOR = 3, OVERDUE_FLOOR = 1;
/* When nothing has been timed yet, one request a call is repeated after this long. */
static const double SCOUT_SECONDS = 10;

enum {
    MAX_REQUEST_SAMPLES = 10000,
    MAX_REQUEST_NUMBERS = 250000, /* of xi and gradients together, unless one sample has more */
    NUMBER_ALLOWANCE = 64,        /* bytes of reply */
    SAMPLE_ALLOWANCE = 1024
};

/* The state of the fleet during one dispatch. */
typedef struct {
    remote_model *model;
    ledger *book;
    double now;
    bool gradient;                /* the kind of request by which speeds are compared */
    size_t trusted[TRUST_LEVELS]; /* workers at each level */
    double rate;                  /* samples a second, of all workers that answer */
    double working_rate;          /* of the requests now under way */
    double working_latency;       /* the longest that one of their workers needs for one sample */
} round_state;

static bool is_live(const flight *request)
{
    return request->count > 0 && !request->orphaned && !request->replaced;
}

static void count_working(round_state *round, const flight *request)
{
    const pace *speed = &request->worker->speed[round->gradient];
    if (is_live(request) && pace_is_known(speed)) {
        round->working_rate += 1 / speed->further;
        round->working_latency = fmax(round->working_latency, speed->first);
    }
}

static round_state survey(remote_model *model, double now)
{
    const fleet *workers = &model->workers;
    ledger *book = model->book;
    round_state round = {.model = model, .book = book, .now = now};
    round.gradient = book->batch->gradients && !book->separate_gradient;
    for (size_t i = 0; i < workers->count; i++) {
        const peer *worker = workers->peers[i];
        const trust level = peer_trust(worker, now);
        const pace *speed = fleet_pace(workers, worker, round.gradient);
        round.trusted[level]++;
        if (level != TRUST_DOUBTFUL && pace_is_known(speed)) {
            round.rate += fleet_slots(workers, worker) / speed->further;
        }
    }
    for (const flight *request = LIST_FIRST(&model->flights); request;
         request = LIST_NEXT(request, link)) {
        count_working(&round, request);
    }
    return round;
}

static double overdue_after(const pace *speed, size_t count)
{
    return fmax(OVERDUE_FLOOR, OVERDUE_FACTOR * pace_seconds(speed, count));
}

/* A pair that failed goes to the most trusted kind of worker that has not had it, unless those have
 * left it waiting for too long. */
static bool may_retry(const round_state *round, const peer *worker, const pair_state *pair)
{
    if (!pair->tried[0]) {
        return true;
    }
    if (round->now < pair->rest_until) {
        return false;
    }
    const pace *typical = &round->model->workers.typical[round->gradient];
    const double ready = fmax(pair->put_back, pair->rest_until);
    if (pace_is_known(typical) && round->now > ready + 2 * overdue_after(typical, 1)) {
        return true;
    }
    const bool tried = worker == pair->tried[0] || worker == pair->tried[1];
    const trust own = tried ? TRUST_DOUBTFUL : peer_trust(worker, round->now);
    for (trust level = TRUST_PROVEN; level > own; level--) {
        size_t others = round->trusted[level];
        for (size_t i = 0; i < 2; i++) {
            others -= pair->tried[i] && peer_trust(pair->tried[i], round->now) == level;
        }
        if (others > 0) {
            return false;
        }
    }
    return true;
}

/* The height in the queue of the top pair that the worker may have, or 0. Looking only so deep
 * holds nothing up, since every pair suits some worker once it has rested. */
static size_t find_retry(const round_state *round, const peer *worker)
{
    enum { DEPTH = 256 };
    ledger *book = round->book;
    while (book->queued > 0 && book->pairs[book->queue[book->queued - 1]].done) {
        book->queued--;
    }
    for (size_t height = book->queued; height > 0 && height + DEPTH > book->queued; height--) {
        const pair_state *pair = &book->pairs[book->queue[height - 1]];
        if (!pair->done && may_retry(round, worker, pair)) {
            return height;
        }
    }
    return 0;
}

/* Takes pairs from `height` downwards for as long as they can share a request. */
static size_t take_retries(const round_state *round, flight *request, size_t height, size_t room)
{
    ledger *book = round->book;
    const size_t rows = book->batch->count, point = book->queue[height - 1] / rows;
    size_t count = 0;
    for (; count < room && count < height; count++) {
        const uint32_t index = book->queue[height - 1 - count];
        pair_state *pair = &book->pairs[index];
        if (pair->company > 0 && pair->company < room) {
            room = pair->company;
        }
        if (count > 0 && (count >= room || pair->done || index / rows != point ||
                          !may_retry(round, request->worker, pair))) {
            break;
        }
        pair->queued = false;
        request->pairs[count] = index;
    }
    for (size_t i = height; i < book->queued; i++) {
        book->queue[i - count] = book->queue[i];
    }
    book->queued -= count;
    return count;
}

/* Whether the others would finish the whole call long before this worker finished one sample. It is
 * timed again now and then, at a cost of a twentieth of the time at most. */
static bool is_too_slow(const round_state *round, const peer *worker)
{
    const double one = worker->speed[round->gradient].first;
    if (round->working_rate == 0 || round->now > worker->last_used + 20 * one) {
        return false;
    }
    const double others = (double)round->book->open / round->working_rate + round->working_latency;
    return one > 4 * others + SHARED_REQUEST_SECONDS;
}

static size_t batch_size(const round_state *round, const peer *worker)
{
    const ledger *book = round->book;
    const pace *speed = &worker->speed[round->gradient];
    if (worker->strikes > 0 || !pace_is_known(speed)) {
        return 1;
    }
    const double share = 1 / fmax(1, round->rate * speed->further);
    const double longest = fmin(worker->place.shared ? SHARED_REQUEST_SECONDS : REQUEST_SECONDS,
                                round->model->timeout_seconds / 4);
    const double numbers = (double)(1 + book->d + (round->gradient ? book->n : 0));
    double size = pace_batch(speed, share, book->fresh + book->queued, book->to_pay, longest);
    size = fmin(size, fmin(MAX_REQUEST_SAMPLES, ceil(MAX_REQUEST_NUMBERS / numbers)));
    const size_t declared = worker->description.max_batch;
    return declared > 0 && (double)declared < size ? declared : (size_t)size;
}

/* Sends retries from `height` in the queue, or fresh pairs if that is 0. */
static bool launch(round_state *round, peer *worker, size_t height)
{
    remote_model *model = round->model;
    ledger *book = round->book;
    const size_t room = batch_size(round, worker);
    flight *request = flight_create(model, worker, room);
    if (!request) {
        return false;
    }
    request->count = height > 0 ? take_retries(round, request, height, room)
                                : ledger_take_fresh(book, request->pairs, room);
    request->gradient = ledger_asks_gradient(book, request->pairs[0]);
    const question asked = {.x = ledger_x_text(book, request->pairs[0] / book->batch->count),
                            .xi = book->d > 0 ? book->batch->xi : NULL,
                            .pairs = request->pairs,
                            .count = request->count,
                            .rows = book->batch->count,
                            .gradient = request->gradient};
    if (!asked.x) {
        flight_free(request, 0, true);
        return false;
    }
    const worker_description *description = &worker->description;
    const size_t numbers =
        description->output_total + description->input_sizes[0] + (request->gradient ? book->n : 0);
    request->call.reply_limit += request->count * (SAMPLE_ALLOWANCE + NUMBER_ALLOWANCE * numbers);
    count_working(round, request);
    return flight_start(
        request, model->speaks->ask(&model->terms, description, &asked, &request->call.request));
}

/* A worker that has just failed gets one request at a time. */
static bool has_room(const round_state *round, const peer *worker)
{
    const unsigned slots = worker->strikes > 0 ? 1 : fleet_slots(&round->model->workers, worker);
    return worker->described && !worker->departed && round->now >= worker->rest_until &&
           worker->flights < slots;
}

/* Sends the worker one request if it can; *idle says that there was nothing to give it. */
static bool feed(round_state *round, peer *worker, bool *sent, bool *idle)
{
    remote_client *client = round->model->session->client;
    const size_t height = find_retry(round, worker);
    *idle = height == 0 && (round->book->fresh == 0 || is_too_slow(round, worker));
    if (*idle) {
        seat_leave_queue(client, &worker->place);
    }
    *sent =
        !*idle && seat_take(client, &worker->place, fleet_slots(&round->model->workers, worker));
    return !*sent || launch(round, worker, height);
}

/* Each further copy waits four times as long, so that one hard sample cannot occupy everyone. */
static bool is_overdue(const round_state *round, const flight *request, const peer *idle)
{
    const pace *speed = fleet_pace(&round->model->workers, idle, request->gradient);
    const double age =
        ldexp(round->now - request->started, -2 * round->book->pairs[request->pairs[0]].copies);
    return pace_is_known(speed) ? age > overdue_after(speed, request->count)
                                : age > SCOUT_SECONDS && !round->model->scouted;
}

/* Queues the pairs of the oldest request that `idle` would have finished long ago. */
static bool replace_straggler(round_state *round, const peer *idle)
{
    remote_model *model = round->model;
    flight *oldest = NULL;
    for (flight *request = LIST_FIRST(&model->flights); request;
         request = LIST_NEXT(request, link)) {
        if (is_live(request) && request->worker != idle && is_overdue(round, request, idle)) {
            oldest = request;
        }
    }
    if (!oldest) {
        return false;
    }
    model->scouted |= !pace_is_known(&model->workers.typical[oldest->gradient]);
    oldest->replaced = oldest->worker->lagging = true;
    for (size_t i = 0; i < oldest->count; i++) {
        if (ledger_awaits(round->book, oldest->pairs[i], oldest->gradient)) {
            round->book->pairs[oldest->pairs[i]].copies++;
            ledger_put_back(round->book, oldest->pairs[i], oldest->worker);
        }
    }
    session_log(model->session, &oldest->worker->address, "is overdue",
                "another worker gets its samples");
    *round = survey(model, round->now);
    return true;
}

size_t dispatch_count_due(const remote_model *model, double now)
{
    size_t count = 0;
    for (const flight *request = LIST_FIRST(&model->flights); request;
         request = LIST_NEXT(request, link)) {
        const pace *speed = fleet_pace(&model->workers, request->worker, request->gradient);
        count += is_live(request) && pace_is_known(speed) &&
                 now < request->started + overdue_after(speed, request->count);
    }
    return count;
}

typedef struct {
    peer *worker;
    double seconds; /* for one sample */
} candidate;

static int by_speed(const void *one, const void *other)
{
    const double a = ((const candidate *)one)->seconds, b = ((const candidate *)other)->seconds;
    return (a > b) - (a < b);
}

/* The workers with room, fastest first and doubtful ones last. */
static size_t list_candidates(const round_state *round, const peer *favoured, candidate *list)
{
    const fleet *workers = &round->model->workers;
    size_t count = 0;
    for (size_t i = 0; i < workers->count; i++) {
        peer *worker = workers->peers[i];
        if (has_room(round, worker)) {
            const double seconds = peer_trust(worker, round->now) == TRUST_DOUBTFUL
                                       ? INFINITY
                                       : worker->speed[round->gradient].first;
            list[count++] = (candidate){worker, worker == favoured ? -1 : seconds};
        } else if (worker->described) {
            seat_leave_queue(workers->session->client, &worker->place);
        }
    }
    qsort(list, count, sizeof *list, by_speed);
    return count;
}

/* Goes round the candidates, one request each, so that work spreads over machines first. */
static bool feed_all(round_state *round, candidate *list, size_t count)
{
    unsigned searches = 2; /* for stragglers; two workers between them see every request */
    while (count > 0) {
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            bool sent = false, idle = false;
            if (!feed(round, list[i].worker, &sent, &idle)) {
                return false;
            }
            const bool replaced = idle && searches > 0 && replace_straggler(round, list[i].worker);
            searches -= idle && searches > 0 && !replaced;
            if ((sent || replaced) && has_room(round, list[i].worker)) {
                list[kept++] = list[i];
            }
        }
        count = kept;
    }
    return true;
}

bool dispatch(remote_model *model, peer *favoured, double now)
{
    round_state round = survey(model, now);
    candidate *list = malloc((model->workers.count + 1) * sizeof *list);
    const bool fed = list && feed_all(&round, list, list_candidates(&round, favoured, list));
    free(list);
    return fed;
}
