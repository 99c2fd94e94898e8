/* Who gets which runs, and how many at a time. None of it can change a result. */
#include "server/remote/simulator.h"

#include "formats/phrase.h"

#include <math.h>
#include <stdio.h>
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
    MAX_REQUEST_NUMBERS = 250000, /* there and back, unless one run has more */
    NUMBER_ALLOWANCE = 64,        /* bytes of reply */
    SAMPLE_ALLOWANCE = 1024,
    SPARE_BYTES = 32 << 20 /* of reply, for outputs that nobody has declared */
};

/* The state of the fleet during one dispatch. */
typedef struct {
    remote_simulator *source;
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

static round_state survey(remote_simulator *source, double now)
{
    const fleet *workers = &source->workers;
    ledger *book = source->book;
    round_state round = {.source = source, .book = book, .now = now};
    round.gradient = book->part_count > 0 && !source->speaks->separate_gradient;
    for (size_t i = 0; i < workers->count; i++) {
        const peer *worker = workers->peers[i];
        const trust level = peer_trust(worker, now);
        const pace *speed = fleet_pace(workers, worker, round.gradient);
        round.trusted[level]++;
        if (level != TRUST_DOUBTFUL && pace_is_known(speed)) {
            round.rate += fleet_slots(workers, worker) / speed->further;
        }
    }
    for (const flight *request = LIST_FIRST(&source->flights); request;
         request = LIST_NEXT(request, link)) {
        count_working(&round, request);
    }
    return round;
}

static double overdue_after(const pace *speed, size_t count)
{
    return fmax(OVERDUE_FLOOR, OVERDUE_FACTOR * pace_seconds(speed, count));
}

/* A run that failed goes to the most trusted kind of worker that has not had it, unless those have
 * left it waiting for too long. */
static bool may_retry(const round_state *round, const peer *worker, const run_state *run)
{
    if (!run->tried[0]) {
        return true;
    }
    if (round->now < run->rest_until) {
        return false;
    }
    const pace *typical = &round->source->workers.typical[round->gradient];
    const double ready = fmax(run->put_back, run->rest_until);
    if (pace_is_known(typical) && round->now > ready + 2 * overdue_after(typical, 1)) {
        return true;
    }
    const bool tried = worker == run->tried[0] || worker == run->tried[1];
    const trust own = tried ? TRUST_DOUBTFUL : peer_trust(worker, round->now);
    for (trust level = TRUST_PROVEN; level > own; level--) {
        size_t others = round->trusted[level];
        for (size_t i = 0; i < 2; i++) {
            others -= run->tried[i] && peer_trust(run->tried[i], round->now) == level;
        }
        if (others > 0) {
            return false;
        }
    }
    return true;
}

/* The height in the queue of the top run that the worker may have, or 0. Looking only so deep
 * holds nothing up, since every run suits some worker once it has rested. */
static size_t find_retry(const round_state *round, const peer *worker)
{
    enum { DEPTH = 256 };
    ledger *book = round->book;
    while (book->queued > 0 && book->runs[book->queue[book->queued - 1]].done) {
        book->queued--;
    }
    for (size_t height = book->queued; height > 0 && height + DEPTH > book->queued; height--) {
        const run_state *run = &book->runs[book->queue[height - 1]];
        if (!run->done && may_retry(round, worker, run)) {
            return height;
        }
    }
    return 0;
}

/* Takes runs from `height` downwards for as long as they can share a request. */
static size_t take_retries(const round_state *round, flight *request, size_t height, size_t room)
{
    ledger *book = round->book;
    size_t count = 0;
    for (; count < room && count < height; count++) {
        const uint32_t index = book->queue[height - 1 - count];
        run_state *run = &book->runs[index];
        if (run->company > 0 && run->company < room) {
            room = run->company;
        }
        if (count > 0 && (count >= room || run->done ||
                          !ledger_may_share_request(book, request->runs[0], index) ||
                          !may_retry(round, request->worker, run))) {
            break;
        }
        run->queued = false;
        request->runs[count] = index;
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

/* The numbers that a reply may have for each run. A worker that is asked for gradients by name may
 * give those of every output in every input. */
static size_t reply_numbers(const remote_simulator *source, const peer *worker, bool gradient)
{
    const worker_description *description = &worker->description;
    const model_terms *terms = &source->terms;
    const size_t outputs = description->output_total > 0 ? description->output_total : 1;
    if (!gradient) {
        return outputs;
    }
    if (source->speaks->separate_gradient) {
        return terms->inputs.size + terms->d;
    }
    const size_t slopes = outputs * (terms->is_remote_model ? terms->n : terms->inputs.size);
    return outputs + (slopes < MAX_RUN_GRADIENTS ? slopes : MAX_RUN_GRADIENTS);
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
                                round->source->timeout_seconds / 4);
    const size_t sent = book->terms->inputs.size - (book->speaks->one_design ? book->terms->n : 0);
    const double numbers = (double)(sent + reply_numbers(round->source, worker, round->gradient));
    double size = pace_batch(speed, share, book->fresh + book->queued, book->to_pay, longest);
    size = fmin(size, fmin(MAX_REQUEST_SAMPLES, ceil(MAX_REQUEST_NUMBERS / numbers)));
    size = fmin(size, ceil(SPARE_BYTES / (2.0 * (double)worker->run_bytes[round->gradient] + 1)));
    const size_t declared = worker->description.max_batch;
    return declared > 0 && (double)declared < size ? declared : (size_t)size;
}

/* Sends retries from `height` in the queue, or fresh runs if that is 0. */
static bool launch(round_state *round, peer *worker, size_t height)
{
    remote_simulator *source = round->source;
    ledger *book = round->book;
    const size_t room = batch_size(round, worker);
    flight *request = flight_create(source, worker, room);
    if (!request) {
        return false;
    }
    request->count = height > 0 ? take_retries(round, request, height, room)
                                : ledger_take_fresh(book, request->runs, room);
    request->wants = ledger_errand(book, request->runs[0]);
    for (size_t i = 0; i < request->count; i++) {
        book->runs[request->runs[i]].flights++;
    }
    const question asked = {request->wants, book->batch->inputs, request->runs, request->count};
    const worker_description *description = &worker->description;
    const size_t numbers = reply_numbers(source, worker, request->wants.gradient);
    const size_t spare = 2 * request->count * worker->run_bytes[request->wants.gradient];
    request->call.reply_limit += request->count * (SAMPLE_ALLOWANCE + NUMBER_ALLOWANCE * numbers) +
                                 (spare < SPARE_BYTES ? spare : SPARE_BYTES);
    count_working(round, request);
    return flight_start(
        request, source->speaks->ask(&source->terms, description, &asked, &request->call.request));
}

/* A worker that has just failed gets one request at a time. */
static bool has_room(const round_state *round, const peer *worker)
{
    const unsigned slots = worker->strikes > 0 ? 1 : fleet_slots(&round->source->workers, worker);
    return worker->described && !worker->departed && round->now >= worker->rest_until &&
           worker->flights < slots;
}

/* Sends the worker one request if it can; *idle says that there was nothing to give it. */
static bool feed(round_state *round, peer *worker, bool *sent, bool *idle)
{
    remote_client *client = round->source->session->client;
    const size_t height = find_retry(round, worker);
    *idle = height == 0 && (round->book->fresh == 0 || is_too_slow(round, worker));
    if (*idle) {
        seat_leave_queue(client, &worker->place);
    }
    *sent =
        !*idle && seat_take(client, &worker->place, fleet_slots(&round->source->workers, worker));
    return !*sent || launch(round, worker, height);
}

/* Whether `idle` should get a copy of the request. Each further copy waits four times as long, and
 * none is made of a run that would then block more than its share of slots. */
static bool is_overdue(const round_state *round, const flight *request, const peer *idle)
{
    const size_t awaited = flight_first_awaited(request);
    if (awaited == request->count) {
        return false;
    }
    const run_state *run = &round->book->runs[request->runs[awaited]];
    if (run->holds + !request->worker->stalls >= MAX_HOLDS) {
        return false;
    }
    const pace *speed = fleet_pace(&round->source->workers, idle, request->wants.gradient);
    const double age = ldexp(round->now - request->started, -2 * run->copies);
    return pace_is_known(speed)
               ? age > overdue_after(speed, request->count)
               : age > SCOUT_SECONDS && !round->source->scouted && request->worker != idle;
}

/* Queues the runs of the oldest request that `idle` would have finished long ago. */
static bool replace_straggler(round_state *round, const peer *idle)
{
    remote_simulator *source = round->source;
    flight *oldest = NULL;
    for (flight *request = LIST_FIRST(&source->flights); request;
         request = LIST_NEXT(request, link)) {
        if (is_live(request) && is_overdue(round, request, idle)) {
            oldest = request;
        }
    }
    if (!oldest) {
        return false;
    }
    source->scouted |= !pace_is_known(&source->workers.typical[oldest->wants.gradient]);
    oldest->replaced = oldest->worker->lagging = true;
    flight_hangs(oldest);
    for (size_t i = 0; i < oldest->count; i++) {
        if (ledger_awaits(round->book, oldest->runs[i], oldest->wants)) {
            round->book->runs[oldest->runs[i]].copies++;
            ledger_put_back(round->book, oldest->runs[i], oldest->worker);
        }
    }
    session_log(source->session, &oldest->worker->address, "is overdue", "its runs are sent again");
    *round = survey(source, round->now);
    return true;
}

size_t dispatch_count_due(const remote_simulator *source, double now, double by)
{
    size_t count = 0;
    for (const flight *request = LIST_FIRST(&source->flights); request;
         request = LIST_NEXT(request, link)) {
        const pace *speed = fleet_pace(&source->workers, request->worker, request->wants.gradient);
        count += is_live(request) && pace_is_known(speed) &&
                 now < request->started + overdue_after(speed, request->count) &&
                 request->started + pace_seconds(speed, request->count) < by;
    }
    return count;
}

static bool is_late(const flight *request, double now)
{
    const pace *speed =
        fleet_pace(&request->source->workers, request->worker, request->wants.gradient);
    return now - request->started >
           (pace_is_known(speed) ? overdue_after(speed, request->count) : SCOUT_SECONDS);
}

bool dispatch_explain_overdue(const remote_simulator *source, double now, char *text, size_t size)
{
    const flight *oldest = NULL;
    for (const flight *request = LIST_FIRST(&source->flights); request;
         request = LIST_NEXT(request, link)) {
        if ((request->replaced || is_late(request, now)) &&
            flight_first_awaited(request) < request->count) {
            oldest = request;
        }
    }
    if (!oldest) {
        return false;
    }
    const size_t first = flight_first_awaited(oldest);
    size_t awaited = 0;
    for (size_t i = first; i < oldest->count; i++) {
        awaited += ledger_awaits(source->book, oldest->runs[i], oldest->wants);
    }
    char inputs[REMOTE_MESSAGE_SIZE], which[64] = "a run";
    ledger_name_run(source->book, oldest->runs[first], inputs, sizeof inputs);
    if (awaited > 1) {
        snprintf(which, sizeof which, "a request for %zu runs", awaited);
    }
    const bool timed = pace_is_known(&source->workers.typical[oldest->wants.gradient]);
    message_format(text, size, "%s of %s %s %.0f s on worker %s, %s %s", which,
                   phrase_quoted(source->base.name).text, timed ? "is overdue after" : "has taken",
                   now - oldest->started, oldest->worker->address.shown,
                   awaited > 1 ? "the first at" : "at", inputs);
    return true;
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
    const fleet *workers = &round->source->workers;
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
    unsigned searches = 2; /* for stragglers; two workers between them can scout any request */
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

bool dispatch(remote_simulator *source, peer *favoured, double now)
{
    round_state round = survey(source, now);
    candidate *list = malloc((source->workers.count + 1) * sizeof *list);
    const bool fed = list && feed_all(&round, list, list_candidates(&round, favoured, list));
    free(list);
    return fed;
}
