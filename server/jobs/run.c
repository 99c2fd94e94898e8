/* A run's course: load the job, step its solver, and say how it ended. */
#include "server/jobs/run.h"

#include "core/base/error.h"
#include "core/problem.h"
#include "server/clock.h"
#include "server/jobs/simulators.h"
#include "server/log.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

/* The first match gives a failed job's code. */
static const struct {
    tailopt_status status;
    const char *field; /* NULL for any */
    const char *code;
} ERROR_CODES[] = {
    {TAILOPT_MODEL_FAILED, "unreachable", "workers_unreachable"},
    {TAILOPT_MODEL_FAILED, NULL, "model_failed"},
    {TAILOPT_NOT_FINITE, NULL, "not_finite"},
    {TAILOPT_DIVERGED, NULL, "diverged"},
    {TAILOPT_INFEASIBLE, NULL, "infeasible"},
    {TAILOPT_UNBOUNDED, NULL, "unbounded"},
    {TAILOPT_NO_MEMORY, NULL, "out_of_memory"},
};

static const char *error_code(tailopt_status status, const tailopt_error *error)
{
    for (size_t i = 0; i < sizeof ERROR_CODES / sizeof *ERROR_CODES; i++) {
        const char *field = ERROR_CODES[i].field;
        if (ERROR_CODES[i].status == status && (!field || strcmp(field, error->field) == 0)) {
            return ERROR_CODES[i].code;
        }
    }
    return "invalid";
}

static void share_session(active_job *job, remote_session *session)
{
    pthread_mutex_lock(&job->mutex);
    job->session = session;
    pthread_mutex_unlock(&job->mutex);
}

/* The stored spec has its defaults filled in, so it gives the problem that was first read. */
static tailopt_status load_problem(job_run *run, tailopt_error *error)
{
    if (run->loaded.spec) {
        return TAILOPT_OK;
    }
    refusal why = {0};
    json_t *document = NULL;
    remote_host host = run_remote_host(run);
    bool loaded =
        load_stored_document(run->db, run->job->id, NULL, &document, &why) &&
        load_spec(&run->job->queue->settings, document, true, &host, NULL, &run->loaded, &why);
    json_decref(document);
    refusal_release(&why);
    if (!loaded) {
        return FAIL(error, why.code == REFUSAL_BUSY ? TAILOPT_NO_MEMORY : TAILOPT_INVALID, "",
                    "the stored spec cannot be loaded: %s", why.detail);
    }
    share_session(run->job, run->loaded.session);
    return TAILOPT_OK;
}

static tailopt_status restore_solver(job_run *run, tailopt_solver *solver, tailopt_error *error)
{
    buffer state = {0};
    store_status stored = store_get_checkpoint(run->db, run->job->id, &state, &run->log.step);
    tailopt_status status = TAILOPT_OK;
    if (stored == STORE_OK) {
        status = tailopt_solver_load(solver, state.bytes, state.size, error);
    } else if (stored != STORE_NOT_FOUND) {
        status = FAIL(error, TAILOPT_INVALID, "", "the saved state cannot be read");
    }
    buffer_release(&state);
    return status;
}

/* The pause lets other writes in, since a mutex goes to whoever has just let go of it. */
static tailopt_status copy_reused_runs(job_run *run)
{
    enum { PAUSE_MICROSECONDS = 500 };
    for (bool done = false; !atomic_load(&run->job->interrupted);) {
        if (!run_must_retry(run, store_copy_reused(run->db, run->job->id, &done)) && done) {
            return TAILOPT_OK;
        }
        usleep(PAUSE_MICROSECONDS);
        compute_yield(&run->job->turn);
    }
    return TAILOPT_INTERRUPTED;
}

/* What was counted in a step that was never saved will be counted when it is taken again. */
static tailopt_status prepare_runs(job_run *run, tailopt_error *error)
{
    simulator_list list = {0};
    const job_id id = run->job->id;
    tailopt_status status =
        simulators_describe(run->loaded.spec, &list) ? TAILOPT_OK : FAIL_NO_MEMORY(error);
    while (status == TAILOPT_OK && list.count > 0 &&
           (run_must_retry(run, store_add_simulators(run->db, id, list.simulators, list.count)) ||
            run_must_retry(run, store_rewind_runs(run->db, id, run->log.step)))) {
        status = atomic_load(&run->job->interrupted) ? TAILOPT_INTERRUPTED : TAILOPT_OK;
    }
    if (status == TAILOPT_OK && list.count > 0) {
        status = copy_reused_runs(run);
    }
    simulators_release(&list);
    return status;
}

/* Call it between steps. A finished solver has a report of its own. */
static void review_standing_result(job_run *run)
{
    buffer *result = &run->standing_result;
    if (result->size > 0 && (tailopt_solver_done(run->solver) ||
                             !job_report_is_current(result, run->loaded.spec, run->solver))) {
        buffer_release(result);
    }
}

/* Leaves run->solver NULL on failure, since its iterate would not be the job's. */
static tailopt_status load_solver(job_run *run, tailopt_error *error)
{
    TRY(load_problem(run, error));
    const job_spec *spec = run->loaded.spec;
    tailopt_solver *solver = NULL;
    TRY(tailopt_solver_create(spec->problem, &spec->options, &solver, error));
    solver_host host = run_solver_host(run);
    solver_set_host(solver, &host);
    tailopt_status status = restore_solver(run, solver, error);
    if (status == TAILOPT_OK) {
        status = prepare_runs(run, error);
    }
    if (status == TAILOPT_OK &&
        (journal_record(&run->log, solver, spec->n, &(tailopt_iteration){0}) != TAILOPT_OK ||
         !active_name_design(run->job, spec))) {
        status = FAIL_NO_MEMORY(error);
    }
    if (status != TAILOPT_OK) {
        tailopt_solver_free(solver);
        return status;
    }
    journal_mark_committed(&run->log);
    run->solver = solver;
    run->committed_values = run->log.evaluations.values;
    store_get_result(run->db, run->job->id, &run->standing_result);
    review_standing_result(run);
    return TAILOPT_OK;
}

static void show_step_start(job_run *run)
{
    const tailopt_options *options = &run->loaded.spec->options;
    pthread_mutex_lock(&run->job->mutex);
    run->job->progress = (job_progress){.running = true,
                                        .seconds_left = NAN,
                                        .max_iterations = options->max_iterations,
                                        .max_evaluations = options->max_evaluations,
                                        .max_seconds = options->max_seconds};
    memcpy(run->job->design, run->log.x,
           json_array_size(run->job->design_names) * sizeof *run->log.x);
    pthread_mutex_unlock(&run->job->mutex);
}

static bool write_report(job_run *run)
{
    return run->standing_result.size > 0 ||
           job_report_write(&run->log.report, &run->loaded, run->solver);
}

/* After a crash, the next daemon may not be able to load the job, so the result is stored as the
 * run goes. A report that finds no memory leaves an earlier one in place. */
static void write_interim_report(job_run *run, bool costly)
{
    enum { PAUSE_PER_REPORT = 100 }; /* in units of the time that it took */
    double began = clock_seconds();
    if ((costly || began >= run->report_due) && !tailopt_solver_done(run->solver)) {
        write_report(run);
        run->report_due = began + PAUSE_PER_REPORT * (clock_seconds() - began);
    }
}

static tailopt_status take_steps(job_run *run, tailopt_error *error)
{
    const job_spec *spec = run->loaded.spec;
    bool costly = problem_is_costly(spec->problem);
    if (!costly) {
        active_note_local(run->job);
    }
    run->committed_at = clock_seconds();
    while (!tailopt_solver_done(run->solver)) {
        bool due =
            (costly && run->log.pending) || journal_is_full(&run->log) || run_commit_is_due(run);
        if (atomic_load(&run->job->interrupted) || (due && !run_commit(run))) {
            return TAILOPT_INTERRUPTED;
        }
        compute_yield(&run->job->turn);
        show_step_start(run);
        tailopt_iteration row = {0};
        TRY(tailopt_solver_step(run->solver, &row, error));
        if (journal_record(&run->log, run->solver, spec->n, &row) != TAILOPT_OK) {
            return FAIL_NO_MEMORY(error);
        }
        if (row.note) {
            log_event(LOG_LEVEL_INFO, "engine_chosen", "id=%" PRId64 " reason=\"%s\"", run->job->id,
                      row.note);
        }
        run->log.step++;
        review_standing_result(run);
        write_interim_report(run, costly);
    }
    return TAILOPT_OK;
}

static tailopt_status begin(job_run *run, tailopt_error *error)
{
    active_job *job = run->job;
    size_t budget = job->queue->settings.memory_budget;
    if (job->claim.bytes > budget) {
        return FAIL(error, TAILOPT_NO_MEMORY, "",
                    "the job may need %zu MiB of memory, and the daemon's budget is now %zu MiB",
                    job->claim.bytes >> 20, budget >> 20);
    }
    while (!atomic_load(&job->interrupted)) {
        if (!run_must_retry(run, store_start_job(run->db, job->id))) {
            log_event(LOG_LEVEL_INFO, "job_started", "id=%" PRId64, job->id);
            active_note_start(job);
            break;
        }
    }
    return TAILOPT_OK;
}

static bool write_last_report(job_run *run)
{
    const tailopt_result *figures = tailopt_solver_result(run->solver);
    /* A step that was cut short has still spent evaluations. */
    run->log.evaluations = figures->evaluations;
    run->log.pending = true;
    return write_report(run);
}

static bool is_cancelled(active_job *job)
{
    pthread_mutex_lock(&job->queue->transition);
    bool cancelled = job->requested == JOB_CANCELLED;
    pthread_mutex_unlock(&job->queue->transition);
    return cancelled;
}

/* A job that is to go on later reports its saved state, from which it will. */
static tailopt_status conclude(job_run *run, tailopt_status status, tailopt_error *error)
{
    if (status == TAILOPT_INTERRUPTED && !is_cancelled(run->job) &&
        tailopt_solver_load(run->solver, run->log.state, run->log.state_size, NULL) != TAILOPT_OK) {
        return status;
    }
    return !write_last_report(run) && status == TAILOPT_OK ? FAIL_NO_MEMORY(error) : status;
}

static run_outcome judge_outcome(const job_run *run, tailopt_status status,
                                 const tailopt_error *error)
{
    active_job *job = run->job;
    run_steps steps = journal_steps(&run->log);
    run_outcome outcome = {.state = status == TAILOPT_OK ? JOB_SUCCEEDED : JOB_QUEUED,
                           .warnings = run->log.report.warnings};
    if (status != TAILOPT_OK &&
        (status != TAILOPT_INTERRUPTED || !atomic_load(&job->interrupted))) {
        outcome.state = JOB_FAILED;
        outcome.error_code = error_code(status, error);
        outcome.error_detail = error->detail;
        /* The simulator may be mended before the job is resumed. */
        outcome.retracts = strcmp(error->field, "unreachable") != 0;
    }
    if (steps.state) {
        active_note_steps(job, steps.row_count, steps.evaluations.values - run->committed_values);
    }
    return outcome;
}

/* A job that cannot load its solver, or is not admitted to, keeps its stored result. */
run_outcome run_job(job_run *run, active_job *job, bool admitted, tailopt_error *error)
{
    *run = (job_run){.job = job, .db = job->queue->settings.db, .loaded = job->handed};
    job->handed = (loaded_spec){0};
    tailopt_status status = begin(run, error);
    if (admitted) {
        run_take_permit(run);
        status = queue_is_halted(job->queue) ? TAILOPT_INTERRUPTED : load_solver(run, error);
        if (status == TAILOPT_OK) {
            status = conclude(run, take_steps(run, error), error);
            tailopt_solver_free(run->solver);
        }
        buffer_release(&run->standing_result);
        share_session(job, NULL);
        loaded_spec_release(&run->loaded);
        run_give_permit(run);
    } else if (atomic_load(&job->interrupted)) {
        status = TAILOPT_INTERRUPTED;
    }
    return judge_outcome(run, status, error);
}
